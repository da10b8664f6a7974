"""Files that a release saved play as they did, and can be restored."""

from pathlib import Path

import bpy
import numpy as np
import pytest
from matrices import close
from scenes import helpers, select, select_all
from stored_scenes import RELEASES, motion

STORED = [(release, name) for release, scenes in RELEASES.items() for name in scenes]


def opened(release, name, blender):
    if tuple(map(int, blender.split("."))) > bpy.app.version:
        pytest.skip(f"saved by Blender {blender}")
    path = Path(__file__).parent / release / f"{name}-{blender}.blend"
    bpy.ops.wm.open_mainfile(filepath=str(path), load_ui=False, use_scripts=False)
    return np.load(path.with_suffix(".npz"))


pytestmark = pytest.mark.parametrize("blender", ["4.2", "4.5"])


@pytest.mark.parametrize(("release", "name"), STORED)
def test_it_plays_as_it_did_and_has_no_broken_rig(release, name, blender):
    expected = opened(release, name, blender)["result"]
    close(motion(".polar" * (name == "cleaned")), expected, 1e-5 * np.abs(expected).max())
    bpy.ops.polar.analyze(scope="SCENE")
    findings = bpy.context.window_manager.polar_transform.findings
    assert "BROKEN_RIG" not in [finding.kind for finding in findings]


# With the Action backup, Apply Transform leaves copies and cannot be restored.
@pytest.mark.parametrize(("release", "name"), [pair for pair in STORED if pair[1] != "applied"])
def test_restore_brings_the_source_back(release, name, blender):
    expected = opened(release, name, blender)["source"]
    select_all()
    bpy.ops.polar.restore()
    assert not helpers()
    assert not [action.name for action in bpy.data.actions if "polar_backup" in action]
    assert not [action.name for action in bpy.data.actions if action.name.endswith(".polar")]
    assert not [bone for bone in bpy.data.objects["Rig"].data.bones if "polar_helper" in bone]
    close(motion(), expected, 1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("release", RELEASES)
def test_the_backups_of_an_applied_transform_stay_out_of_the_way(release, blender):
    expected = opened(release, "applied", blender)["result"]
    backups = {f"{name}.unapplied" for name in ("Idle", "Walk", "Run")}
    select(bpy.data.objects["Rig"])
    bpy.ops.polar.clean(actions="ALL", tolerance=1e-4)
    assert {name for name in bpy.data.actions.keys() if "unapplied" in name} == backups  # noqa: SIM118
    bpy.ops.polar.restore()
    close(motion(), expected, 1e-5 * np.abs(expected).max())
