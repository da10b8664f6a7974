"""Adding keys to curves without changing their shape."""

import numpy as np

from ..arrays import Array
from .keys import Keys, bezier_parameter, hermite, holds_of, locate


def with_keys_at(keys: Keys, times: Array) -> Keys:
    """With keys at these times too. Those beyond the ends are left out."""
    times = np.union1d(keys.times, times[(times > keys.times[0]) & (times < keys.times[-1])])
    if len(times) == len(keys.times):
        return keys
    segment, _ = locate(keys.times, times[:-1])
    begins, span = keys.times[segment, None], np.diff(keys.times)[segment, None]
    reach = np.full((2, *keys.leaving.shape), 1 / 3) if keys.reach is None else keys.reach
    first, last = 3 * reach[:, segment]
    ends = bezier_parameter(
        (np.array([times[:-1], times[1:]])[..., None] - begins) / span, first, last
    )

    start, end = keys.values[segment], keys.values[segment + 1]
    rates = keys.leaving[segment] * span * first, keys.arriving[segment] * span * last
    pace = _rate(1.0, first, last, ends) * span
    held = holds_of(keys)[segment]
    slopes = np.where(held, 0.0, _rate(end - start, *rates, ends) / pace)
    values = np.where(held, start, hermite(start, end, *rates, ends[0]))
    return Keys(
        times,
        np.concatenate([values, keys.values[-1:]]),
        slopes[0],
        slopes[1],
        None if keys.held is None else held,
        reach=pace * (ends[1] - ends[0]) / (3 * np.diff(times)[:, None]),
    )


def part_of(keys: Keys, first: float, last: float) -> Keys:
    """From one time to another, both within the keys."""
    cut = with_keys_at(keys, np.array([first, last]))
    start, end = cut.times.searchsorted([first, last]).tolist()
    return cut.between(slice(start, end + 1))


def _rate(rise: Array | float, start_rate: Array, end_rate: Array, u: Array) -> Array:
    """The derivative of `hermite` by `u`."""
    return 6 * u * (1 - u) * rise + (1 - u) * (1 - 3 * u) * start_rate + u * (3 * u - 2) * end_rate
