"""All or nothing: a fault or a cancel anywhere in an operator leaves the scene as it was."""

import sys

import bpy
import numpy as np
import pytest
from checkout import ROOT
from polar_transform.operators import base
from polar_transform.operators.scene.compat import why_no_usd
from scenes import add, bake_keys, case_a, constrain, limb, push_down, scene_state, select_all, skin

SCENE_CODE = {str(file) for file in ROOT.glob("operators/*/**/*.py") if "operator" not in file.stem}
# Finishing and taking back are what the stages rely on, and Blender swallows errors in callbacks.
NOT_STAGES = {
    "commit",
    "rollback",
    "__exit__",
    "close",
    "_finished",
    "forget_selection",
    "created",
    "on_rollback",
    "after_update",
    "on_import",
    "set_pins",
    "show_frame",
    "export_user_extensions",
}


class Fault(Exception):
    pass


def busy_scene():
    parent, child = case_a(animated=True)
    push_down(parent)
    child.driver_add("scale", 0).driver.expression = "1 + frame / 10"
    bpy.context.scene.frame_end = 10
    rig = limb(inherit_scale="NONE")
    rig.scale = (0.5, 0.5, 0.50001)
    bake_keys(rig.pose.bones[0], "scale", np.linspace((1, 1.00002, 1), (1, 2, 1), 10))
    bake_keys(rig.pose.bones[1], "location", np.linspace((0, 0, 0), (1, 2, 1), 10))
    constrain(rig.pose.bones[2], "DAMPED_TRACK", target=add("Aim", location=(1, 2, 3)))
    skin(rig)
    bpy.context.scene.frame_set(4)
    select_all()


def rekeyed(**options):
    return lambda: bpy.ops.polar.rekey(space="WORLD", **options)


def broken():
    rekeyed()()
    bpy.data.objects.remove(bpy.data.objects["Polar Origin"])


def evenly_scaled():
    bpy.data.objects["Rig"].scale = (0.5, 0.5, 0.5)


IN_PLACE = {"actions": "ALL", "constraints": "KEEP", "backup": "HIDDEN"}


def cleaned_in_place():
    bpy.ops.polar.clean(**IN_PLACE)


def applied_in_place():
    evenly_scaled()
    bpy.ops.polar.apply_transform(backup="HIDDEN")


RUNS = {
    "rekey": ("rekey", {"space": "WORLD"}, None),
    "rekey keys": ("rekey", {"source": "KEYS", "frame_start": 3, "frame_end": 6}, None),
    "rekey discard": ("rekey", {"space": "WORLD", "stretch": "DISCARD"}, None),
    "to hierarchy": ("rekey", {"stretch": "HIERARCHY"}, rekeyed()),
    "to channels": ("rekey", {}, rekeyed(stretch="HIERARCHY")),
    "clean": ("clean", {"actions": "ALL"}, None),
    "rekey in place": ("rekey", {"space": "WORLD", "backup": "HIDDEN"}, None),
    "clean again": ("clean", IN_PLACE | {"tolerance": 0.001}, cleaned_in_place),
    "restore in place": ("restore", {}, cleaned_in_place),
    "restore applied": ("restore", {}, applied_in_place),
    "drop backups": ("drop_backups", {}, cleaned_in_place),
    "restore": ("restore", {}, rekeyed(stretch="HIERARCHY")),
    "apply": ("apply_transform", {}, evenly_scaled),
    "apply and bake": ("apply_transform", {"force": True}, None),
    "renormalize": ("renormalize", {}, None),
    "analyze": ("analyze", {}, None),
    "add stretch": ("add_stretch", {}, None),
    "repair": ("repair_rigs", {}, broken),
    "import": ("import_matrices", {"filepath": "track.txt"}, None),
    "import onto active": ("import_matrices", {"filepath": "track.txt", "target": "ACTIVE"}, None),
    "export": ("export", {"filepath": "out.fbx"}, rekeyed()),
    "export few keys": ("export", {"filepath": "out.glb", "tolerance": 0.01}, None),
    "usd": ("import_usd", {"filepath": "scene.usda"}, None),
}


@pytest.fixture(params=RUNS)
def prepare(request, tmp_path):
    name, options, before = RUNS[request.param]
    if name == "import_usd" and why_no_usd():
        pytest.skip(why_no_usd())
    np.savetxt(tmp_path / "track.txt", np.random.default_rng(0).normal(size=(4, 12)))
    if name == "import_usd":
        busy_scene()
        bpy.ops.wm.usd_export(filepath=str(tmp_path / "scene.usda"), export_animation=True)
    if "filepath" in options:
        options = options | {"filepath": str(tmp_path / options["filepath"])}

    def prepare():
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
        busy_scene()
        if before:
            before()
        return lambda: getattr(bpy.ops.polar, name)(**options)

    return prepare


def profiled(operator, on_call):
    """Run with `on_call(code)` before each function below the operator that could still fail."""

    def profile(frame, event, _):
        code = frame.f_code
        if event == "call" and code.co_filename in SCENE_CODE and code.co_name[0] != "<":
            while frame and frame.f_code.co_name not in NOT_STAGES:
                frame = frame.f_back
            if frame is None:
                on_call(code)

    sys.setprofile(profile)
    try:
        operator()
    finally:
        sys.setprofile(None)


@pytest.mark.slow
def test_a_fault_on_entering_any_function(prepare):
    reached = {}
    profiled(prepare(), reached.setdefault)
    assert len(reached) > 15
    operator = prepare()
    before = scene_state()
    for failing in reached:

        def fail(code, failing=failing):
            if code is failing:
                raise Fault

        with pytest.raises(RuntimeError, match="Fault"):
            profiled(operator, fail)
        assert scene_state() == before, failing.co_qualname


@pytest.mark.slow
def test_a_cancel_after_any_step(prepare, monkeypatch):
    """As Esc does it: the work is closed between two steps."""
    operator = prepare()
    before, last_step = scene_state(), 0

    def cancelled(steps):
        try:
            for _ in range(last_step):
                next(steps)
        except StopIteration as stop:
            return stop.value
        steps.close()
        raise Fault

    monkeypatch.setattr(base, "run", cancelled)
    while True:
        last_step += 1
        try:
            operator()
        except RuntimeError as error:
            assert "Fault" in str(error)
            assert scene_state() == before
        else:
            break
    assert last_step > 1
