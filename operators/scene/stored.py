"""The custom properties that the add-on keeps in a .blend, and their format version."""

from typing import Any

from bpy.types import ID, Bone, EditBone, PoseBone

from .errors import TransformError

FORMAT_VERSION = 3

STRETCH = "polar_stretch"
"""On an object or pose bone: the six values of its stretch matrix. Its helper has the version."""
HELPER = "polar_helper"
"""On a helper object, bone or collection: its role."""
RESTORE = "polar_restore"
"""On an object or pose bone: its state before the first bake."""
ANIMATION = "polar_animation"
"""On an object: the state of its action and NLA before the first bake."""
SOURCE = "polar_source"
"""On an action that the add-on wrote: the action that it stands in for."""
RETIRED = "polar_retired"
"""On an action that is kept only so that nothing is lost. Clean and Apply pass it over."""
BACKUP = "polar_backup"
"""On an action: for each slot, the curves that were replaced, where no exporter looks."""
BONE_NAME = "polar_bone_name"
"""On a pose bone: its name in the backups, which Blender does not rename along with it."""
APPLIED = "polar_applied"
"""On an object: what Apply Transform put into its data, for Restore."""
OLD_UNITS = "polar_old_units"
"""On an armature: other rigs' actions that fitted its bones before its transform was applied."""
OFFSET = "polar_offset"
"""On an imported track: the location that was subtracted from it, in double precision."""
MADE_FOR = "polar_made_for"
"""On an action that nothing plays: the name of the object that it was written for."""
EXPORT = "polar_export"
"""On a scene: the path and settings that the Export dialog last used."""
SETTINGS = "polar_transform"
"""On a scene: the sidebar's settings."""
_RECORDS = frozenset(
    {STRETCH, HELPER, RESTORE, ANIMATION, SOURCE, RETIRED, BACKUP, BONE_NAME, APPLIED, OFFSET}
    | {OLD_UNITS, MADE_FOR, EXPORT, SETTINGS}
)


def is_record(name: str) -> bool:
    """Whether a custom property is one of the above, which mean nothing outside a .blend."""
    # Those that a scene keeps for library overrides have a suffix.
    return name.partition(".")[0] in _RECORDS


def stamped(**fields: object) -> dict[str, object]:
    present = {name: value for name, value in fields.items() if value is not None}
    return {**present, "version": FORMAT_VERSION}


def load(holder: ID | Bone | EditBone | PoseBone, key: str) -> dict[str, Any] | None:
    return checked(holder.get(key), holder.name, key)


def checked(stored: Any, name: str, key: str) -> dict[str, Any] | None:
    """The fields of a stored property, unless it is damaged or of a later version."""
    if stored is None:
        return None
    fields = stored.to_dict() if hasattr(stored, "to_dict") else {}
    if not isinstance(fields.get("version"), int):
        raise TransformError(f'"{name}" has a damaged "{key}" property: delete it')
    if fields["version"] > FORMAT_VERSION:
        raise TransformError(f'"{name}" was saved by a newer Polar Transform: update it')
    return fields
