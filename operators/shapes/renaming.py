"""Blender renames a shape key in the clips that it plays, but not in their sources and backups."""

from dataclasses import replace

from bpy.types import FCurve, Key

from ..clips.backups import backups_of, bake_backup, save_backups
from ..clips.bone_names import rename_paths
from ..clips.clip import Clips
from ..clips.curve_copies import checksum_of
from ..clips.slots import ClipSlot
from ..scene.journal import Journal, temporarily
from .scope import is_shape_path


def follow_renamed_shapes(journal: Journal, keys: Key, clips: Clips) -> None:
    """A curve that has taken the place of one whose shape key is gone is that same curve."""
    present = {block.path_from_id("value") for block in keys.key_blocks}
    renamed: dict[str, str] = {}
    unedited: list[tuple[ClipSlot, FCurve]] = []
    for slot in clips.of(keys):
        if backup := bake_backup(slot) if slot.action.is_editable else None:
            for old, curve in zip(backup.order, slot.curves(), strict=False):
                is_new = curve.data_path in present and curve.data_path not in backup.order
                if is_shape_path(old) and old not in present and is_new:
                    renamed[old] = curve.data_path
                    if _checksum_under(old, curve) == backup.written.get(old):
                        unedited.append((slot, curve))
    if renamed:
        rename_paths(journal, clips, keys, lambda path: renamed.get(path, path), {})
    for slot, curve in unedited:
        *earlier, backup = backups_of(slot)
        written = backup.written | {curve.data_path: checksum_of([curve])}
        save_backups(journal, slot, [*earlier, replace(backup, written=written)])


def _checksum_under(path: str, curve: FCurve) -> int:
    with temporarily() as journal:
        journal.set(curve, "data_path", path)
        return checksum_of([curve])
