import bpy
import numpy as np
import pytest
from scenes import (
    SAMPLE_FILES,
    Recording,
    bake_keys,
    case_a,
    constrain,
    cube,
    helpers,
    key,
    limb,
    load,
    scene_state,
    select,
    shared_file,
    world,
)


def found(kind=None, **options):
    bpy.ops.polar.analyze(**options)
    return [
        f for f in bpy.context.window_manager.polar_transform.findings if kind in (None, f.kind)
    ]


def fix(kind):
    bpy.ops.polar.fix_finding(index=[f.kind for f in found(scope="SCENE")].index(kind))


def opened(name):
    load(shared_file(next(file for file in SAMPLE_FILES if file.startswith(name))))


@pytest.mark.parametrize(("name", "amount"), [("maya_child", 0.88), ("maya_mixed", 0.35)])
def test_the_shear_in_real_files(name, amount):
    opened(name)
    before = scene_state()
    assert found()[0].kind == "SHEAR"
    assert round(found()[0].size, 2) == amount
    assert scene_state() == before


@pytest.mark.parametrize(("name", "keys"), [("Cesium", 9310), ("cmu", 264192), ("Fox", 6889)])
def test_clean_rigs_have_dense_keys_and_no_false_shear(name, keys):
    opened(name)
    findings = found()
    assert max(f.size for f in findings if f.kind == "DENSE_KEYS") == keys
    assert not {f.kind for f in findings} & {"SHEAR", "MIRROR", "COLLAPSED", "BROKEN_RIG"}


def test_mirrors_in_real_files():
    opened("cubes_with")
    assert len(found("MIRROR")) == 2


def test_a_determinant_that_changes_sign():
    opened("maya_pivot_offset")
    changes = [f.frame for f in found("MIRROR") if "changes handedness after frame 7" in f.detail]
    assert changes == [8, 8, 8]


@pytest.mark.parametrize(("name", "count"), [("maya_zero", 8), ("pixar", 7)])
def test_collapsed_axes_in_real_files(name, count):
    opened(name)
    bpy.context.scene.frame_set(2)
    assert len(found("COLLAPSED", scope="SCENE", frames="CURRENT")) == count
    assert len(found("COLLAPSED", scope="SCENE")) >= count


def sheared():
    case_a(animated=True)


def mirrored():
    cube(scale=(-1, 1, 1))


def drifting():
    cube(scale=(0.99998, 1, 1))


def non_unit():
    cube(rotation_mode="QUATERNION", rotation_quaternion=(2, 1, 0, 0), scale=(1, 2, 3))


def sign_flip():
    bake_keys(limb().pose.bones[1], "rotation_quaternion", [(1, 0, 0, 0), (-0.96, -0.28, 0, 0)])


def euler_flip():
    bake_keys(cube(), "rotation_euler", [(0, 0, 3.1), (0, 0, -3.1)])


def dense():
    bake_keys(cube(), "location", np.arange(90).reshape(30, 3))


def import_scale():
    cube(scale=(0.01,) * 3)


@pytest.mark.parametrize(
    ("build", "kind"),
    [
        (mirrored, "MIRROR"),
        (drifting, "DRIFT"),
        (non_unit, "NON_UNIT"),
        (sign_flip, "FLIP"),
        (euler_flip, "FLIP"),
        (dense, "DENSE_KEYS"),
        (import_scale, "IMPORT_SCALE"),
    ],
)
def test_each_fault_is_found_and_its_button_fixes_it(build, kind):
    build()
    source = Recording(range(1, 31))
    assert [f.kind for f in found()] == [kind]
    fix(kind)
    assert not found(scope="SCENE")
    source.assert_unmoved(2e-5)


def test_the_fix_for_shear_makes_it_the_objects_own():
    _, child = case_a(animated=True)
    fix("SHEAR")
    assert (child.parent, "polar_stretch" in child) == (None, True)
    assert not found("SHEAR")


def test_a_click_selects_the_target_and_goes_to_the_frame():
    rig = limb()
    key(rig.pose.bones["Hand"], "scale", {1: (1, 1, 1), 7: (1, 0, 1)})
    select(cube())
    assert not found()
    assert [f.name for f in found(scope="SCENE")] == ["Hand"]
    bpy.context.window_manager.polar_finding = 0
    assert [bone.name for bone in bpy.context.selected_pose_bones] == ["Hand"]
    assert bpy.context.scene.frame_current == 7


def test_non_finite_values_are_a_finding():
    cube("Child", cube(scale=(3e38, 1, 1)), scale=(3e38, 1, 1))
    assert [f.name for f in found("NOT_FINITE")] == ["Child"]


BREAKAGES = {
    "helper deleted": lambda child: bpy.data.objects.remove(child.constraints[0].target),
    "origin deleted": lambda child: bpy.data.objects.remove(bpy.data.objects["Polar Origin"]),
    "constraint deleted": lambda child: child.constraints.clear(),
    "drivers deleted": lambda child: child.constraints[0].target.animation_data_clear(),
    "mix changed": lambda child: setattr(child.constraints[0], "mix_mode", "REPLACE"),
}


@pytest.mark.parametrize("breakage", BREAKAGES)
def test_broken_rigs_are_found_and_repaired(breakage):
    _, child = case_a(animated=True)
    source = Recording(range(1, 11))
    select(child)
    bpy.ops.polar.rekey(space="WORLD")
    assert not found("BROKEN_RIG")
    BREAKAGES[breakage](child)
    fix("BROKEN_RIG")
    source.assert_unmoved()
    assert not found("BROKEN_RIG")
    assert len(helpers()) == 2


def test_added_stretch_moves_nothing_until_it_is_edited():
    obj = cube(scale=(2, 1, 1))
    constrain(obj, "COPY_LOCATION", target=cube("Spot", location=(1, 2, 3)))
    before = world(obj)
    select(obj)
    bpy.ops.polar.add_stretch()
    assert (world(obj) == before).all()
    key(obj, '["polar_stretch"]', {1: [1.0, 1.0, 1.0, 0.5, 0.0, 0.0]})
    assert world(obj, 1)[:2, :2].tolist() == [[2, 1], [0.5, 1]]


def test_rows_name_each_problem_with_its_size_and_follow_any_job():
    _, child = case_a()
    key(child, "location", {frame: (0, 0, np.sin(frame / 9)) for frame in range(1, 401)})
    select(child)
    # The axes (2, 1) and (-2, 1) are 36.9 degrees off a right angle.
    assert [row.headline for row in found()] == ["Shear: 37°", "Dense keys: 1,200"]
    bpy.ops.polar.clean(backup="HIDDEN", constraints="KEEP")
    rows = bpy.context.window_manager.polar_transform.findings
    assert [row.headline for row in rows] == ["Shear: 37°"]


def test_an_euler_flip_is_mended_in_euler_and_the_fix_says_what_it_did(capfd):
    box = cube(rotation_mode="ZXY")
    turns = {frame: (0, 0, (frame / 5 + np.pi) % (2 * np.pi) - np.pi) for frame in range(1, 31)}
    key(box, "rotation_euler", turns)
    select(box)
    source = Recording(range(1, 31))
    index = [row.kind for row in found()].index("FLIP")
    capfd.readouterr()
    bpy.ops.polar.fix_finding(index=index)
    assert "Re-keyed" in capfd.readouterr().out
    assert box.rotation_mode == "ZXY" and source.moved() < 1e-5
    assert "FLIP" not in [row.kind for row in bpy.context.window_manager.polar_transform.findings]
