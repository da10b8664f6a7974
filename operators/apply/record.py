"""What Apply Transform notes on an object, so that Restore can take it back."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from bpy.types import Object

from ...core.arrays import Array
from ..clips.curve_copies import checksum_of
from ..clips.slots import ClipSlot
from ..rig.stretch_rig import STRETCH_CHANNEL, rig_constraints
from ..scene.journal import Journal, detached
from ..scene.stored import ANIMATION, APPLIED, BONE_NAME, RESTORE, STRETCH, load, stamped
from ..scene.targets import Target, pose_bones, target_in, with_bones
from .choice import NEUTRAL, Choice


def save_applied(journal: Journal, owner: Object, choice: Choice) -> None:
    """Note the object as it is, and put its records away: they are for the old axes."""
    channels = {name: getattr(owner, name)[:] for name in NEUTRAL if name != STRETCH_CHANNEL}
    rigged = Target(owner).has_stretch and rig_constraints(Target(owner))
    state = {
        "linear": choice.linear.tolist(),
        "rotation": choice.rotation,
        "left": {name: choice.result[name] for name in ("scale", "delta_scale")},
        "inverse": None if choice.inverse is None else choice.inverse.tolist(),
        "scaled_bone_shapes": True,
        "mode": owner.rotation_mode,
        "channels": channels | ({STRETCH_CHANNEL: owner[STRETCH][:]} if rigged else {}),
    }
    push_state(journal, owner, state)


def push_state(journal: Journal, owner: Object, state: Mapping[str, Any]) -> None:
    """Put a change of axes on top of the earlier ones."""
    fields = stamped(state=json.dumps(state), earlier=detached(owner.get(APPLIED)))
    journal.set_property(owner, APPLIED, fields | {"records": _taken_records(journal, owner)})


def push_imported(journal: Journal, owner: Object, clips: Sequence[ClipSlot]) -> None:
    """Note the clips that were added, with checksums that show edits. No axes have changed."""
    state = {"job": "IMPORT", "checksums": [checksum_of(clip.curves()) for clip in clips]}
    actions = {str(place): clip.action for place, clip in enumerate(clips)}
    fields = stamped(state=json.dumps(state), earlier=detached(owner.get(APPLIED)), actions=actions)
    journal.set_property(owner, APPLIED, fields)


def states_of(owner: Object) -> Iterator[dict[str, Any]]:
    """Newest first. Those of other jobs than Apply Transform name their `job`."""
    applied = load(owner, APPLIED)
    while applied:
        yield json.loads(applied["state"])
        applied = applied.get("earlier")


def keep_rebake_records(journal: Journal, owner: Object) -> None:
    """If the poses had to be baked, that bake is undone with the rest, and not on its own."""
    if records := _taken_records(journal, owner):
        journal.set_property(owner, APPLIED, (load(owner, APPLIED) or {}) | {"rebake": records})


def put_back_records(journal: Journal, owner: Object, records: Mapping[str, Any]) -> list[Target]:
    """Return the targets that have a restore record again."""
    bones = {tag["name"]: b.name for b in pose_bones(owner) if (tag := load(b, BONE_NAME))}
    targets = []
    for entry in records.values():
        target = target_in(owner, bones.get(entry["bone"], entry["bone"]))
        if bool(target.bone) == bool(entry["bone"]):
            journal.set_property(target.holder, entry["key"], entry["record"])
            targets += [target] if entry["key"] == RESTORE else []
    return targets


def put_away_links(applied: Mapping[str, Any] | None) -> Iterator[tuple[dict[str, Any], Object]]:
    """The object's own restore records within its applied transforms, each with its parent."""
    while applied:
        for entry in applied.get("records", {}).values():
            if entry["key"] == RESTORE and (parent := entry["record"].get("parent")):
                yield entry["record"], parent
        applied = applied.get("earlier")


def correct_put_away_links(
    journal: Journal, child: Object, parent: Object, correction: Callable[[str], Array]
) -> None:
    """The parent has new axes. `correction` takes the name of the bone that the child hung from."""
    applied = load(child, APPLIED)
    for record, named in put_away_links(applied):
        if named == parent:
            link = (state := json.loads(record["state"]))["link"]
            change = correction(link["bone"] if link["kind"] == "BONE" else "")
            link["inverse"] = (change @ link["inverse"]).tolist()
            record["state"] = json.dumps(state)
    journal.set_property(child, APPLIED, applied)


def _taken_records(journal: Journal, owner: Object) -> dict[str, object]:
    records: dict[str, object] = {}
    for target in with_bones([owner]):
        for key in (RESTORE, ANIMATION):
            if record := load(target.holder, key):
                records[str(len(records))] = {"bone": target.bone, "key": key, "record": record}
                journal.set_property(target.holder, key, None)
    return records
