"""Options that more than one operator or panel offers."""

from typing import Any

from bpy.props import BoolProperty, EnumProperty, FloatProperty

ROTATIONS = [
    ("QUATERNION", "Quaternion", "Key quaternions with consistent signs"),
    ("EULER", "Euler", "Key Euler angles without flips"),
]


def actions_property() -> Any:
    items = [
        ("ACTIVE", "Active", "Clean the active action, or where there is none the NLA strips"),
        ("ALL", "All", "Clean every action made for the selection, each on its own"),
    ]
    return EnumProperty(name="Actions", description="Choose the actions to clean", items=items)


def source_property() -> Any:
    items = [
        ("FRAMES", "Every Frame", "Sample the range and key each sample"),
        ("KEYS", "Keys Only", "Keep the key times, and make new in-betweens that hold their shape"),
        ("CURRENT", "Current Pose", "Take the present pose and set no keys"),
    ]
    return EnumProperty(name="Source", description="Choose which poses to read", items=items)


def space_property() -> Any:
    items = [
        ("LOCAL", "Keep", "Keep parents, and key the motion within them"),
        ("WORLD", "Clear", "Clear the parents of objects, and key the motion in the world"),
    ]
    return EnumProperty(name="Parents", description="Choose what happens to parents", items=items)


def stretch_property() -> Any:
    items = [
        ("CHANNELS", "Channels", "Keep shear in stretch channels, for animating"),
        ("HIERARCHY", "Hierarchy", "Keep shear on helper parents, for export"),
        ("DISCARD", "Discard", "Drop shear, and report how far the shape moves"),
    ]
    return EnumProperty(name="Shear", description="Choose how to hold shear", items=items)


def copy_shared_property() -> Any:
    return BoolProperty(
        name="Copy Shared Data",
        description="Give an object its own copy of a mesh or armature that others use too",
        options={"SKIP_SAVE"},
    )


def force_property() -> Any:
    return BoolProperty(
        name="Accept Movement",
        description="Keep the result even if the check finds that something has moved",
        options={"SKIP_SAVE"},
    )


def scope_property() -> Any:
    items = [
        ("SELECTED", "Selected", "Scan the selection, or the scene if nothing is selected"),
        ("SCENE", "Scene", "Scan every object and bone"),
    ]
    return EnumProperty(name="Scan", description="Choose what to scan", items=items)


def frames_property() -> Any:
    items = [
        ("RANGE", "All Frames", "Scan every frame at which something moves"),
        ("CURRENT", "This Frame", "Scan the present pose"),
    ]
    return EnumProperty(name="Frames", description="Choose when to scan", items=items)


def method_property() -> Any:
    items = [
        ("POLAR", "Nearest", "Take the nearest rotation"),
        ("KEEP_AXIS", "Keep Axis", "Keep one axis exact, such as a camera's line of sight"),
    ]
    return EnumProperty(name="Method", description="Choose how to square the axes", items=items)


def threshold_property() -> Any:
    return FloatProperty(
        name="Threshold",
        description="Take larger deviations as meant, and leave them alone",
        default=1e-3,
        soft_min=0.0,
        soft_max=0.1,
        precision=4,
        step=1,
    )


def tolerance_property(description: str, **settings: Any) -> Any:
    return FloatProperty(
        name="Tolerance",
        description=description,
        subtype="DISTANCE",
        soft_min=0.0,
        precision=4,
        step=1,
        **settings,
    )
