"""Keeping in place whatever hangs on an object or bone whose axes have changed."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol

import bpy
import numpy as np
from bpy.types import ChildOfConstraint, Object
from mathutils import Matrix

from ...core.arrays import Array, affine
from ..clips.backups import backups_of, save_backups
from ..clips.bone_names import forget_bone_names
from ..clips.clip import Clips
from ..clips.editing import ActionEditor
from ..clips.stand_ins import forget_source
from ..records.records import has_record, save_target_record, target_record
from ..scene.journal import Journal
from ..scene.parenting import Parenting, rows_of, set_parenting
from ..scene.stored import ANIMATION, APPLIED, RESTORE, load
from ..scene.targets import PARENT_INVERSE, Target, require_editable, target_in, with_bones
from .record import correct_put_away_links, put_away_links


class Correction(Protocol):
    def __call__(self, bone: str, is_parent: bool = True) -> Array:
        """What the inverse matrix of a child of this bone, or of the object, is multiplied by."""


class Dependents:
    """Children, Child Of constraints, and restore records that name a parent."""

    def __init__(self, journal: Journal, editor: ActionEditor) -> None:
        self._journal, self._editor = journal, editor
        self._children: dict[Object | None, list[Object]] = defaultdict(list)
        self._constraints: dict[Object | None, list[ChildOfConstraint]] = defaultdict(list)
        self._recorded: dict[Object | None, list[Target]] = defaultdict(list)
        self._applied_children: dict[Object, list[Object]] = defaultdict(list)
        for other in bpy.data.objects:
            self._children[other.parent].append(other)
            for parent in {parent for _, parent in put_away_links(load(other, APPLIED))}:
                self._applied_children[parent] += [other] if other.is_editable else []
        for node in with_bones(other for other in bpy.data.objects if other.library is None):
            if has_record(node):
                self._recorded[target_record(node)[1]].append(node)
            for constraint in node.holder.constraints:
                if isinstance(constraint, ChildOfConstraint):
                    self._constraints[constraint.target].append(constraint)

    def hold(self, owner: Object, changes: Mapping[Target, Array]) -> None:
        """`changes` are `(3, 3)` maps from the new axes of objects and bones to their old ones."""

        def correction(bone: str, is_parent: bool = True) -> Array:
            node = target_in(owner, bone)
            # A relative parent passes on the bone's movement in the armature's own axes.
            relative = is_parent and node.bone and node.node.use_relative_parent
            return affine(np.linalg.inv(changes[Target(owner) if relative else node]))

        self.hold_by(owner, correction)

    def hold_by(self, owner: Object, correction: Correction) -> None:
        require_editable(map(Target, self._children[owner]))
        for child in self._children[owner]:
            link = Parenting.of(child)
            if link.kind == "VERTEX":
                continue  # It takes only a position from its parent.
            change, inverse = correction(link.bone * (link.kind == "BONE")), np.array(link.inverse)
            by_columns = np.kron(np.eye(4), change)
            self._editor.map_channel(child, PARENT_INVERSE, inverse.T.ravel(), by_columns)
            corrected = rows_of((change @ inverse).tolist())
            set_parenting(self._journal, child, replace(link, inverse=corrected))
        for constraint in self._constraints[owner]:
            inverse = correction(constraint.subtarget, False) @ np.array(constraint.inverse_matrix)
            self._journal.set(constraint, "inverse_matrix", Matrix(inverse.tolist()))
        for node in filter(has_record, self._recorded[owner]):
            record, parent = target_record(node)
            if old := record.link:
                change = correction(old["bone"] * (old["kind"] == "BONE"))
                old["inverse"] = (change @ old["inverse"]).tolist()
            save_target_record(self._journal, node, record, parent)
        for other in self._applied_children[owner]:
            correct_put_away_links(self._journal, other, owner, correction)


def forget_bakes(journal: Journal, owner: Object, clips: Clips) -> bool:
    """Drop the records and backups, which are for the old axes, and say whether there were any."""
    baked = [target for target in with_bones([owner]) if has_record(target)]
    slots = [slot for slot in clips.of(owner) if slot.action.is_editable]
    backed_up = [slot for slot in slots if backups_of(slot)]
    for target in baked:
        journal.set_property(target.holder, RESTORE, None)
    for key in (ANIMATION, APPLIED):
        journal.set_property(owner, key, None)
    forget_bone_names(journal, owner)
    for slot in backed_up:
        save_backups(journal, slot, [])
    for slot in slots if baked or backed_up else ():
        forget_source(journal, slot)
    return bool(baked or backed_up)
