"""What a driver reads, followed through pointers and context to the data that holds it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from bpy.types import ID, Driver, DriverTarget, DriverVariable, Object, PoseBone, Scene

from ..scene.context import current
from ..scene.targets import LAST_PART, target_in

_PROPERTY_VARIABLES = ("SINGLE_PROP", "CONTEXT_PROP")


@dataclass(frozen=True)
class DriverInput:
    data: ID
    bone: str = ""
    name: str = ""
    """Of the property, unless that is a custom one."""
    is_transform: bool = False
    """Whether it reads a matrix, or else a property."""
    is_stored: bool = True
    """Whether only keys and drivers change it. Blender works out the others, or the frame does."""
    read: Callable[[], object] | None = None
    """Gives the value, if a bake can change it while nothing moves in the world."""


def inputs_of(driver: Driver) -> Iterator[DriverInput]:
    for variable in driver.variables:
        for source in variable.targets:
            if variable.type in _PROPERTY_VARIABLES:
                yield from _property_input(variable, source)
            elif isinstance(source.id, Object):
                node = target_in(source.id, source.bone_target)
                name = {
                    "TRANSFORM_SPACE": "matrix_basis",
                    "LOCAL_SPACE": "" if node.bone else "matrix_local",
                }.get(source.transform_space)
                read = partial(getattr, node.holder, name) if name else None
                yield DriverInput(node.owner, node.bone, is_transform=True, read=read)


def runs_on_its_inputs_alone(driver: Driver) -> bool:
    """Python can read anything, and a simple expression the frame."""
    scripted = driver.type == "SCRIPTED"
    return not scripted or (driver.is_simple_expression and "frame" not in driver.expression)


def _property_input(variable: DriverVariable, source: DriverTarget) -> Iterator[DriverInput]:
    root: Any = source.id
    if variable.type == "CONTEXT_PROP":
        in_scene = source.context_property == "ACTIVE_SCENE"
        root = current().scene if in_scene else current().view_layer
    parts = LAST_PART.fullmatch(source.data_path)
    if root is None or parts is None:
        return
    try:
        holder = root.path_resolve(parts[1]) if parts[1] else root
        root.path_resolve(source.data_path)
        known = holder.bl_rna.properties.get(parts[2]) if parts[2] else None
    except (ValueError, AttributeError):
        # It may only exist on the evaluated data.
        yield DriverInput(root.id_data, is_stored=False)
        return
    stored = not parts[2] or bool(known and known.is_animatable and not known.is_readonly)
    stored &= not (parts[2] or "").startswith(("frame_", "matrix", "dimensions"))
    # Markers switch the scene's camera without a key.
    stored &= not (isinstance(root, Scene) and parts[1].startswith("camera"))
    bone = holder.name if isinstance(holder, PoseBone) else ""
    read = partial(root.path_resolve, source.data_path)
    yield DriverInput(holder.id_data, bone, parts[2] or "", is_stored=stored, read=read)
