"""What every operator shares."""

import pytest
from polar_transform.operators.base import slice_after


@pytest.mark.parametrize("pause", [0.01, 0.2, 0.7])
def test_a_button_spends_most_of_its_time_working_however_slowly_blender_updates(pause):
    assert slice_after(pause) >= 4 * pause


def test_esc_is_heard_soon_even_after_a_long_pause():
    assert slice_after(0.01) == 0.1
    assert slice_after(60) <= 3
