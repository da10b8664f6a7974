"""The selection as the jobs will take it. The sidebar asks at every redraw, so it is kept."""

from collections.abc import Hashable, Mapping, Set
from dataclasses import dataclass, field

from bpy.types import Action, Object

from ..clips.clip import Clips
from ..clips.slots import ClipSlot
from ..sampling.rough_size import rough_sizes
from ..sampling.stand_for import is_still, with_armatures
from ..scene.compat import persistent
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.report import counted, short_names
from ..scene.targets import Target, by_owner, described, require_editable, selected_targets
from ..shapes.scope import clips_of, is_shape_path, shape_keys_in
from ..state import settings_of
from ..timing.influences import Influences, moves_any
from ..timing.takes import takes_for

_MOST_OBJECTS = 500
"""Listing the clips of more would make every click in the viewport slow."""


@dataclass(frozen=True)
class Selection:
    """It holds only names and numbers, since undo leaves pointers dangling."""

    title: str = ""
    """Empty if nothing is selected."""
    is_character: bool = False
    keys: Mapping[str, int] = field(default_factory=dict)
    """The clips by name, each with the number of its keys on the selection."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """Their names, as short as they can be."""
    to_clean: Set[str] = frozenset()
    """The clips that a press of Clean Up changes."""
    sizes: tuple[float, float] | None = None
    """Of the smallest and the largest hierarchy."""
    obstacle: str = ""
    """Why no job can change it."""
    is_animated: bool = True


_kept: dict[Hashable, Selection] = {}
_last: list[Selection] = [Selection()]


def selection_of(context: Context) -> Selection:
    running = (own.bl_idname for own in context.window.modal_operators) if context.window else ()
    # A drag changes the scene many times a second, and a job has it in a passing state.
    if any(name.startswith(("TRANSFORM_OT", "POLAR_OT")) for name in running):
        return _last[0]
    settings, posed = settings_of(context), context.selected_pose_bones or ()
    key = (
        context.view_layer.as_pointer(),
        context.mode,
        tuple(own.as_pointer() for own in (*context.selected_objects, *posed)),
        (settings.actions, settings.constraints, settings.shape_keys),
    )
    if key not in _kept:
        _kept.clear()
        _kept[key] = _last[0] = _looked_at(context)
    return _kept[key]


@persistent
def forget_selection(*_: object) -> None:
    _kept.clear()


def _looked_at(context: Context) -> Selection:
    if context.mode not in ("OBJECT", "POSE") or not (selected := selected_targets(context)):
        return Selection()
    if len(by_owner(selected)) > _MOST_OBJECTS:
        return Selection(described(selected))
    targets, obstacle = with_armatures(selected, is_still), ""
    try:
        require_editable(selected)
        keys, to_clean = _clips(context, targets)
    except TransformError as error:
        keys, to_clean, obstacle = {}, set(), str(error)
    rigs = [owner for owner in by_owner(targets) if owner.pose]
    sizes = rough_sizes(context, targets)
    return Selection(
        _title(targets, rigs),
        bool(rigs),
        keys,
        short_names(list(keys), [owner.name for owner in by_owner(targets)]),
        to_clean,
        (min(sizes), max(sizes)) if sizes else None,
        obstacle,
        bool(keys) or _moves_without_keys(targets),
    )


def _title(targets: list[Target], rigs: list[Object]) -> str:
    owners, bones = list(by_owner(targets)), sum(bool(target.bone) for target in targets)
    if len(rigs) == 1:
        return f"{rigs[0].name}, {counted(bones, 'bone')}"
    return owners[0].name if len(owners) == 1 else described(targets)


def _clips(context: Context, targets: list[Target]) -> tuple[dict[str, int], set[str]]:
    settings, clips = settings_of(context), Clips()
    all_actions, keeps = settings.actions == "ALL", settings.constraints == "KEEP"
    counts: dict[ClipSlot, int] = {}
    for owner, own in by_owner(targets).items():
        moves = moves_any(own)
        counts |= {slot: slot.key_count(moves) for slot in clips.of(owner)}
    changed = {
        take.source_of(owner)
        for take in takes_for(targets, all_actions, clips, keep_layers=keeps)
        for owner in by_owner(take.keyed)
    }
    for shapes in shape_keys_in(targets):
        counts |= {slot: slot.key_count(is_shape_path) for slot in clips.of(shapes)}
        changed.update(clips_of(shapes, all_actions, clips) if settings.shape_keys else ())
    keys: dict[Action, int] = {}
    for slot in filter(counts.get, counts):
        keys[slot.action] = keys.get(slot.action, 0) + counts[slot]
    to_clean = {slot.action.name_full for slot in changed if slot and counts.get(slot)}
    return {action.name_full: count for action, count in keys.items()}, to_clean


def _moves_without_keys(targets: list[Target]) -> bool:
    influences = Influences()
    return any(influences.is_constrained(t) or influences.is_driven(t) for t in targets)
