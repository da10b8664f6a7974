from dataclasses import fields
from pathlib import Path

import bpy
from bpy.props import BoolProperty, CollectionProperty, EnumProperty, FloatProperty, StringProperty
from bpy.types import OperatorFileListElement

from ...core.matrix.euler import ORDERS
from ...core.pose_files.poses import TIME_UNITS
from ..base import FileOperator, PolarOperator
from ..properties import stretch_property
from ..scene.context import Context
from ..scene.report import Outcome
from ..scene.steps import Steps
from .matrices import ImportOptions, export_matrices, import_matrices, paste_matrix

_SUFFIXES = (".csv", ".txt", ".npy", ".json")


class POLAR_OT_import_matrices(FileOperator):
    """Key an object from a file of matrices, shear included"""

    bl_idname = "polar.import_matrices"
    bl_label = "Import Matrices"
    bl_options = {"REGISTER", "UNDO", "PRESET"}

    filter_glob: StringProperty(default="*.csv;*.tsv;*.txt;*.dat;*.npy;*.json", options={"HIDDEN"})
    files: CollectionProperty(type=OperatorFileListElement, options={"HIDDEN", "SKIP_SAVE"})
    directory: StringProperty(subtype="DIR_PATH", options={"HIDDEN", "SKIP_SAVE"})
    target: EnumProperty(
        name="Onto",
        description="Choose the object to key",
        items=[
            ("NEW", "New Empty", "Add an empty"),
            ("CAMERA", "New Camera", "Add a camera"),
            ("ACTIVE", "Active", "Key the active bone, or the active object without its parent"),
        ],
    )
    order: EnumProperty(
        name="Order",
        description="Choose how each matrix is written",
        items=[
            ("AUTO", "Detect", "Tell from the numbers, and otherwise read by rows"),
            ("ROWS", "Rows", "Read row after row, with the location in the last column"),
            ("COLUMNS", "Columns", "Read column after column"),
        ],
    )
    timing: EnumProperty(
        name="Timing",
        description="Choose what a leading column means",
        items=[
            ("AUTO", "Detect", "Go by the header, or take whole numbers for frames"),
            ("FRAMES", "Frames", "Read it as frames"),
            ("SECONDS", "Seconds", "Read it as seconds"),
            ("ROWS", "One per Frame", "Ignore it"),
        ],
    )
    time_unit: EnumProperty(
        name="Time Unit",
        description="Choose the unit of the times",
        items=[
            ("AUTO", "Detect", "Go by the header, or by the size of the times and their intervals"),
            *((unit, unit.title(), f"Read them as {unit.lower()}") for unit in TIME_UNITS),
        ],
    )
    body: StringProperty(
        name="Body",
        description="Read this one of a file's rigid bodies. Left empty, it is the first",
        options={"SKIP_SAVE"},
    )
    sort: BoolProperty(name="Sort", description="Order the poses by their times or image names")
    rotations: EnumProperty(
        name="Rotations",
        description="Choose what three columns of rotation are",
        items=[
            (
                "AUTO",
                "Detect",
                "Read a rotation vector in Vicon's files, and otherwise Euler angles",
            ),
            ("EULER", "Euler Angles", "Read three turns, one after another"),
            ("VECTOR", "Rotation Vector", "Read an axis whose length is the angle"),
        ],
    )
    angles: EnumProperty(
        name="Angles",
        description="Choose the unit of Euler angles",
        items=[
            ("AUTO", "Detect", "Go by the header, or by the size of the angles"),
            ("DEGREES", "Degrees", "Read them as degrees"),
            ("RADIANS", "Radians", "Read them as radians"),
        ],
    )
    euler_order: EnumProperty(
        name="Euler Order",
        description="Choose the order in which Euler angles turn",
        items=[(order, order, f"Turn as Blender's {order} Euler does") for order in sorted(ORDERS)],
    )
    quaternion: EnumProperty(
        name="Quaternion",
        description="Choose the order of a quaternion that has no header",
        items=[
            ("AUTO", "Detect", "As in EuRoC beside nanoseconds, and otherwise as in TUM"),
            ("XYZW", "XYZW", "Read W last, as in TUM"),
            ("WXYZ", "WXYZ", "Read W first, as in EuRoC"),
        ],
    )
    axes: EnumProperty(
        name="Axes",
        description="Choose the file's axis convention",
        items=[
            ("Z_UP", "As Is", "Take the axes as Blender's"),
            ("Y_UP", "Y Up", "Turn a Y-up world upright"),
            ("OPENCV", "OpenCV Camera", "Convert from Y down and Z forward, as in KITTI"),
        ],
    )
    unit_scale: FloatProperty(
        name="Unit Scale", description="Multiply locations by this", default=1.0, min=1e-9, max=1e9
    )
    from_first: BoolProperty(
        name="Start at Origin",
        description="Subtract the first location, which keeps survey coordinates exact",
    )
    renormalize: BoolProperty(name="Renormalize", description="Take the drift out of the rotations")
    drop_perspective: BoolProperty(
        name="Drop Perspective", description="Import what is left of matrices with perspective"
    )
    stretch: stretch_property()

    def steps(self, context: Context) -> Steps[Outcome]:
        options = ImportOptions(*(getattr(self, field.name) for field in fields(ImportOptions)))
        folder = Path(bpy.path.abspath(self.directory or str(Path(self.filepath).parent)))
        paths = [folder / file.name for file in self.files if file.name]
        return import_matrices(
            context,
            paths if len(paths) > 1 or (not self.filepath and paths) else [self.path()],
            options,
        )


class POLAR_OT_paste_matrix(PolarOperator):
    """Put the active object or bone at the world matrix on the clipboard, shear included"""

    bl_idname = "polar.paste_matrix"
    bl_label = "Paste Matrix"

    text: StringProperty(
        description="Paste this in place of the clipboard", options={"HIDDEN", "SKIP_SAVE"}
    )
    stretch: stretch_property()

    def steps(self, context: Context) -> Steps[Outcome]:
        # Adjust Last Operation then pastes the same, whatever has been copied since.
        self.text = self.text or context.window_manager.clipboard
        return paste_matrix(context, self.text, self.stretch)


class POLAR_OT_export_matrices(FileOperator):
    """Write the matrix of the active object or bone at every frame, shear included"""

    bl_idname = "polar.export_matrices"
    bl_label = "Export Matrices"
    bl_options = {"REGISTER"}

    filter_glob: StringProperty(
        default=";".join(f"*{end}" for end in _SUFFIXES), options={"HIDDEN"}
    )
    check_existing: BoolProperty(default=True, options={"HIDDEN"})
    space: EnumProperty(
        name="Space",
        description="Choose what the matrices are relative to",
        items=[
            ("WORLD", "World", "Write world matrices"),
            ("LOCAL", "Parent", "Write them within the parent"),
        ],
    )

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        if context.active_object is None:
            cls.poll_message_set("Make an object active")
            return False
        return super().poll(context)

    def check(self, context: bpy.types.Context) -> bool:
        """Called by the file browser, so that it can warn of the file that will be replaced."""
        old = self.filepath
        if Path(old).name and not old.endswith(("/", "\\")):
            self.filepath = str(_with_suffix(Path(old)))
        return self.filepath != old

    def steps(self, context: Context) -> Steps[Outcome]:
        return export_matrices(context, _with_suffix(self.path()), self.space)


def _with_suffix(path: Path) -> Path:
    return path if path.suffix.lower() in _SUFFIXES else path.with_name(f"{path.name}.csv")
