"""Options that more than one operator or panel offers."""

from functools import partial

from bpy.props import BoolProperty, EnumProperty, FloatProperty

BUTTON_DEFAULTS = {
    "backup": "HIDDEN",
    "constraints": "KEEP",
    "curves": "SMOOTH",
    "from_zero": True,
    "scale_one": True,
    "shape_keys": True,
}
"""What buttons and menus set, where scripts keep the default that was released."""

ROTATIONS = [
    ("QUATERNION", "Quaternion", "Key quaternions with consistent signs"),
    ("EULER", "Euler", "Key Euler angles without flips"),
]

clean_rotation_property = partial(
    EnumProperty,
    name="Rotation",
    description="Choose the rotation channels to key",
    items=[
        (
            "AUTO",
            "Automatic",
            "Key quaternions, unless the animator keyed Euler angles or other clips need them",
        ),
        *ROTATIONS,
    ],
)

actions_property = partial(
    EnumProperty,
    name="Clips",
    description="Choose the clips to clean",
    items=[
        ("ACTIVE", "Active Clip", "Clean the active action, or where there is none the NLA strips"),
        ("ALL", "All Clips", "Clean every action made for the selection, each on its own"),
    ],
)

source_property = partial(
    EnumProperty,
    name="Source",
    description="Choose which poses to read",
    items=[
        ("FRAMES", "Every Frame", "Sample the range and key each sample"),
        ("KEYS", "Keys Only", "Keep the key times, and make new in-betweens that hold their shape"),
        ("CURRENT", "Current Pose", "Take the present pose and set no keys"),
    ],
)

space_property = partial(
    EnumProperty,
    name="Parents",
    description="Choose what happens to parents",
    items=[
        ("LOCAL", "Keep", "Keep parents, and key the motion within them"),
        ("WORLD", "Clear", "Clear the parents of objects, and key the motion in the world"),
    ],
)

stretch_property = partial(
    EnumProperty,
    name="Shear",
    description="Choose how to hold shear",
    items=[
        ("CHANNELS", "Channels", "Keep shear in stretch channels, for animating"),
        ("HIERARCHY", "Hierarchy", "Keep shear on helper parents, for export"),
        ("DISCARD", "Discard", "Drop shear, and report how far the shape moves"),
    ],
)

copy_shared_property = partial(
    BoolProperty,
    name="Copy Shared Data",
    description="Give an object its own copy of a mesh or armature that others use too",
    options={"SKIP_SAVE"},
)

force_property = partial(
    BoolProperty,
    name="Accept Movement",
    description="Keep the result even if the check finds that something has moved",
    options={"SKIP_SAVE"},
)

smoothing_property = partial(
    FloatProperty,
    name="Smoothing",
    description="Take out wobbles shorter than this many frames first, which moves the motion",
    min=0.0,
    soft_max=30.0,
    step=100,
    precision=1,
)

whole_frames_property = partial(
    BoolProperty,
    name="Whole Frames",
    description="Put keys on whole frames only, and hold the tolerance there",
)

shape_keys_property = partial(
    BoolProperty,
    name="Shape Keys",
    description="Clean the curves of shape keys too, within the same distance",
)

scope_property = partial(
    EnumProperty,
    name="Scan",
    description="Choose what to scan",
    items=[
        ("SELECTED", "Selected", "Scan the selection, or the scene if nothing is selected"),
        ("SCENE", "Scene", "Scan every object and bone"),
    ],
)

frames_property = partial(
    EnumProperty,
    name="Frames",
    description="Choose when to scan",
    items=[
        ("RANGE", "All Frames", "Scan every frame at which something moves"),
        ("CURRENT", "This Frame", "Scan the present pose"),
    ],
)

method_property = partial(
    EnumProperty,
    name="Method",
    description="Choose how to square the axes",
    items=[
        ("POLAR", "Nearest", "Take the nearest rotation"),
        ("KEEP_AXIS", "Keep Axis", "Keep one axis exact, such as a camera's line of sight"),
    ],
)

threshold_property = partial(
    FloatProperty,
    name="Threshold",
    description="Leave scale and shear above this share alone, since they are no rounding error",
    default=1e-3,
    soft_min=0.0,
    soft_max=0.1,
    precision=4,
    step=1,
)

tolerance_property = partial(
    FloatProperty, name="Tolerance", subtype="DISTANCE", soft_min=0.0, precision=4, step=1
)

_frame_property = partial(FloatProperty, step=100, precision=1, options={"SKIP_SAVE"})
frame_start_property = partial(_frame_property, name="Start", description="Start at this frame")
frame_end_property = partial(_frame_property, name="End", description="End at this frame")

backup_property = partial(
    EnumProperty,
    name="Backup",
    description="Choose how to keep the source",
    items=[
        ("ACTION", "Action", "Keep the source as an action of its own, which exporters write too"),
        ("HIDDEN", "Hidden", "Change each clip in place, and hide its source inside it"),
    ],
)

constraints_property = partial(
    EnumProperty,
    name="Constraints",
    description="Choose what happens to constraints and drivers",
    items=[
        ("BAKE", "Bake", "Bake constraints, IK, drivers and blended strips into the keys"),
        (
            "KEEP",
            "Keep",
            "Clean the keys that exist, and leave constraints, IK and drivers running",
        ),
    ],
)


curves_property = partial(
    EnumProperty,
    name="Curves",
    description="Choose what the cleaned curves are like",
    items=[
        ("FEWEST", "Fewest Keys", "Fit each segment on its own, with Free handles"),
        ("SMOOTH", "Smooth", "Align the handles, and break them only at real corners"),
        ("POSES", "Poses", "Key all that moves on the same frames, with smooth curves"),
    ],
)
