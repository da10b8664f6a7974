"""Which actions make one clip, and what that clip is called.

From Blender 4.4 an action holds all that a clip moves. Importers that make one action for each
object leave only their names, or those of their NLA tracks, to show which belong together.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

from bpy.types import ID, Action, Object

from ...clips.clip import Clips
from ...clips.nla import animation_of
from ...clips.slots import ClipSlot, slot_played_by
from ...scene.compat import HAS_SLOTS
from ...scene.helper_roles import role_of
from ...scene.stored import SOURCE, load

Players = dict[ID, ClipSlot]

_FBX_LAYER = re.compile(r"\|(Base ?Layer|Layer ?\d+)$")
_UNNAMED_TRACK = ("NlaTrack", "[Action Stash]")


def named_takes(parts: Iterable[ID], clips: Clips) -> list[tuple[str, Players]]:
    by_action: dict[Action, Players] = defaultdict(dict)
    for part in parts:
        for slot in clips.of(part):
            if slot.curves():
                by_action[slot.action].setdefault(part, slot)

    takes: list[tuple[str, Players]] = []
    by_name: dict[str, list[Players]] = defaultdict(list)
    shared_names = _track_names(by_action) | _fbx_take_names(by_action)
    for action, players in by_action.items():
        name = shared_names.get(action)
        take = next((t for t in by_name[name] if _may_join(t, players)), None) if name else None
        if take is not None:
            take |= players
        else:
            takes.append((name_of(action) if not name or by_name[name] else name, players))
            by_name[name or ""].append(players)
    return _with_helpers_joined(takes)


def name_of(action: Action) -> str:
    """An action that stands in for another goes by the name of that source."""
    source = (load(action, SOURCE) or {}).get("action")
    return source.name if source else action.name.removesuffix(".polar")


def _track_names(by_action: Mapping[Action, Players]) -> dict[Action, str]:
    """Before Blender 4.4, its glTF importer and exporter name a clip by its NLA tracks."""
    names = {}
    for part in () if HAS_SLOTS else {part for own in by_action.values() for part in own}:
        for track in getattr(animation_of(part), "nla_tracks", ()):
            if len(track.strips) == 1 and not track.name.startswith(_UNNAMED_TRACK):
                names[track.strips[0].action] = track.name
    return names


def _fbx_take_names(by_action: Mapping[Action, Players]) -> dict[Action, str]:
    """Of the actions named "Object|Take", if any take has more than one."""
    names = {
        action: _FBX_LAYER.sub("", name_of(action).removeprefix(f"{part.name}|"))
        for action, players in by_action.items()
        for part in players
        if len(players) == 1 and name_of(action).startswith(f"{part.name}|")
    }
    return names if len(set(names.values())) < len(names) else {}


def _may_join(take: Players, more: Players) -> bool:
    """Two characters from different files often have takes of one name, but not of one length."""
    rigs = (slot for part, slot in (take | more).items() if isinstance(part, Object) and part.pose)
    lengths = {slot.action.frame_range[:] for slot in rigs}
    return take.keys().isdisjoint(more) and (not HAS_SLOTS or len(lengths) <= 1)


def _with_helpers_joined(takes: list[tuple[str, Players]]) -> list[tuple[str, Players]]:
    """Before Blender 4.4 a helper parent has an action of its own, which goes with its child's."""
    playing = {
        part: players
        for _, players in takes
        for part, slot in players.items()
        if slot == slot_played_by(animation_of(part))
    }
    kept = []
    for name, players in takes:
        below = next(iter(players))
        while isinstance(below, Object) and role_of(below) and below.children:
            below = below.children[0]
        if all(map(role_of, players)) and playing.get(below, players) is not players:
            playing[below] |= players
        else:
            kept.append((name, players))
    return kept
