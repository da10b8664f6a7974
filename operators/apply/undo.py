"""Taking Apply Transform back: the same work with the inverse, then the source's very curves."""

import json
from functools import cached_property
from typing import Any, cast

import numpy as np
from bpy.types import Object

from ...core.arrays import Array
from ..bake.sample import Sampled
from ..clips.backups import backups_of, edited_paths, save_backups
from ..clips.bone_names import forget_bone_names
from ..clips.bringing_back import Restorer
from ..clips.clip import Clips
from ..clips.edits import make_edit, undoable
from ..clips.kept_edits import KEPT_EDITS
from ..clips.slots import ClipSlot
from ..clips.stand_ins import changing
from ..records.undo import restore_target
from ..rig.stretch_rig import STRETCH_CHANNEL, set_rig
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.journal import Journal
from ..scene.membership import Homes, collections_by_object
from ..scene.report import About, Outcome, counted, in_units, naming
from ..scene.steps import Steps
from ..scene.stored import ANIMATION, APPLIED, OLD_UNITS, STRETCH, load
from ..scene.targets import Target
from .application import Application, ApplyOptions, parents_first
from .choice import NEUTRAL, SCALE_CHANNELS, Choice, is_static, rotation_channels
from .data import keeps_bone_axes
from .record import put_back_records, states_of


def undo_apply(context: Context, journal: Journal, owners: list[Object]) -> Steps[Outcome]:
    owners = _with_sharers(owners)
    work = _Undoing(context, journal, parents_first(owners)[::-1], ApplyOptions(copy_shared=True))
    moved = yield from work.run()
    summary = f"Took back the applied transform of {counted(len(work.applied), 'object')}"
    return Outcome(
        f"{summary}. Largest error {in_units(moved.distance)}",
        work.warnings,
        {"error": moved.distance},
    )


def _with_sharers(owners: list[Object]) -> list[Object]:
    """A corrected clip comes back for all who play it, so they must all come back."""
    clips, found = Clips(), list(owners)
    for owner in found:  # It grows as it goes.
        for slot in clips.of(owner):
            backups = backups_of(slot)
            for player in clips.players(slot) if backups and backups[-1].applied else ():
                if not player.get(APPLIED):
                    raise TransformError(
                        f'"{player.name}" plays "{slot.action.name}" too: give it a copy first'
                    )
                found += [] if player in found else [cast(Object, player)]
    return found


class _Undoing(Application):
    def _choice(self, owner: Object, note: bool) -> Choice | None:
        state = json.loads(_record(owner)["state"])
        if "job" in state:
            raise TransformError(f'Restore "{owner.name}" first, as it shares a clip')
        applied = (*SCALE_CHANNELS[:2], *(rotation_channels(owner) if state["rotation"] else ()))
        left = NEUTRAL | state.get("left", {})
        neutral = all(np.allclose(getattr(owner, name), left[name], atol=1e-6) for name in applied)
        same_mode = not state["rotation"] or owner.rotation_mode == state["mode"]
        if not (neutral and same_mode and is_static(owner, self._editor, applied)) or owner.get(
            STRETCH
        ):
            raise TransformError(
                f'"{owner.name}" has been turned or scaled since its transform was applied, '
                "and Restore would lose that"
            )
        inverse = None if state["inverse"] is None else np.linalg.inv(state["inverse"])
        return Choice(np.linalg.inv(state["linear"]), state["rotation"], inverse, state["channels"])

    def _sampled_if_distorted(
        self, sharers: dict[Object, Choice], linear: Array
    ) -> Steps[dict[Object, Sampled]]:
        yield 0.0
        return {}

    def _correct_pose(self, owner: Object, changes: dict[str, Array], linear: Array) -> None:
        if keeps_bone_axes(changes, linear):
            super()._correct_pose(owner, changes, linear)
        for target in put_back_records(self._journal, owner, _record(owner).get("rebake", {})):
            restore_target(self._helpers, self._leftovers, target, self._homes)

    def _scale_bone_shapes(self, owner: Object, linear: Array) -> None:
        # Format 2 left them as they were.
        if json.loads(_record(owner)["state"]).get("scaled_bone_shapes"):
            super()._scale_bone_shapes(owner, linear)

    def _note_units(self, owner: Object) -> None:
        if not any("linear" in state for state in list(states_of(owner))[1:]):
            self._journal.set_property(owner, OLD_UNITS, None)

    @cached_property
    def _homes(self) -> Homes:
        return collections_by_object()

    def _reset_channels(self, owner: Object, choice: Choice) -> None:
        super()._reset_channels(owner, choice)
        set_rig(self._helpers, self._leftovers, Target(owner), choice.result.get(STRETCH_CHANNEL))

    def _write_clips(self) -> Steps[dict[tuple[Object, ClipSlot | None], ClipSlot]]:
        """Clips that were edited or made since are corrected back. The others get their source."""
        journal, clips, done = self._journal, self._editor.clips, set()
        restorer, edits = Restorer(journal, clips), self._writer.taken_edits()
        still_edited = []
        for owner in self._owners:
            rebaked = "rebake" in _record(owner)
            for slot in (slot for slot in clips.of(owner) if slot not in done):
                backups = backups_of(slot)
                if not (backups and backups[-1].applied):
                    continue
                if rebaked or not edited_paths(slot, backups[-1]):
                    if (edit := edits.get((owner, slot))) is not None:
                        # Curves that were added since have no source, and still need correcting.
                        edit.keys = {
                            a: k for a, k in edit.keys.items() if a[0] not in backups[-1].written
                        }
                        undoable(journal, slot)
                        with changing(journal, slot.action):
                            make_edit(slot, edit)
                    restorer.restore(slot, backups[-1].written.keys(), applied=True)
                    done.add(slot)
                else:
                    save_backups(journal, slot, backups[:-1])
                    still_edited.append(f'"{slot.action.name}"')
            yield 0.5
        for (_, edited), edit in edits.items():
            if edited is not None and edited not in done:
                done.add(edited)
                undoable(journal, edited)
                make_edit(edited, edit)
        restorer.join_splits()
        self.warnings += naming(About.BACKUP, KEPT_EDITS, (f'"{n}"' for n in restorer.kept_edits))
        text = "Your edits stay in {}, which plays as you left it and not as its source"
        self.warnings += naming(About.BACKUP, text, still_edited)
        self._leftovers.names += self._helpers.wanted_names
        for owner in self._owners:
            record = _record(owner)
            journal.set_property(owner, ANIMATION, None)
            put_back_records(journal, owner, record["records"])
            journal.set_property(owner, APPLIED, record.get("earlier"))
            if not any(map(backups_of, clips.of(owner))):
                forget_bone_names(journal, owner)
        return dict(restorer.moved)


def _record(owner: Object) -> dict[str, Any]:
    return load(owner, APPLIED) or {}
