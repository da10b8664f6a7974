"""Restore, where many objects play one clip."""

import bpy
import pytest
from characters import press
from scenes import Recording, add, key, key_frames, play, select


def crowd(count=4):
    members = [add("Member") for _ in range(count)]
    key(members[0], "rotation_euler", {1: (0, 0, 0.5), 9: (1, 0.2, 2)})
    for member in members[1:]:
        play(member, members[0].animation_data.action)
    return members


@pytest.mark.parametrize("backup", ["HIDDEN", "ACTION"])
@pytest.mark.parametrize("selected", [1, 4])
def test_all_who_share_the_bake_go_back(backup, selected):
    members = crowd()
    source = Recording(range(1, 10))
    select(*members)
    press("rekey", backup=backup)
    select(*members[-selected:])
    bpy.ops.polar.restore()
    source.assert_unmoved()
    assert all(m.rotation_mode == "XYZ" and key_frames(m) == [1, 9] for m in members)


def test_those_who_joined_after_the_bake_get_the_sources_rotation_mode():
    members = crowd()
    select(*members)
    press("rekey")
    late = [add("Late", rotation_mode=mode) for mode in ("QUATERNION", "QUATERNION", "ZYX")]
    for member in late:
        play(member, members[0].animation_data.action)
    select(*members)
    bpy.ops.polar.restore()
    assert [member.rotation_mode for member in late] == ["XYZ", "XYZ", "ZYX"]
