"""Matching the bones of an imported rig to those of the character: names, units and axes."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from bpy.types import Object

from ...core.arrays import Array, affine, length, unit
from ...core.matrix.quaternion import rotation_between
from ..apply.record import states_of
from ..scene.errors import TransformError
from ..scene.report import listed
from .new_keys import rotation_of
from .pointing import QUARTER_TURNS
from .skeleton import Skeleton, ancestors_of, from_plain_values, size_of, skeleton_of

_LEAST_MATCHED = 0.7
_SAME_PLACE = 0.005
"""As a share of the skeleton's size."""
_SAME_LENGTH = 0.05


class Match(NamedTuple):
    """A bone of the character is at `placement @ its source's pose @ its turn`."""

    sources: Mapping[str, str]
    """For each of the character's bones that the file has, its name there."""
    placement: Array
    turns: Mapping[str, Array]
    is_guessed: bool
    """Whether both the rest pose and the axes differ, so that twist could not be told."""


def match_rigs(rig: Object, source: Object) -> Match:
    """Raises if they have different skeletons."""
    ours, later_turns = _as_first_imported(rig)
    theirs = skeleton_of(source)
    sources = _matched_names(ours, theirs)
    heads = np.array([[ours[name].head, theirs[other].head] for name, other in sources.items()])
    limbs = [(upper, name) for name in sources if (upper := matched_parent(ours, sources, name))]
    scale = _scale_between(ours, theirs, sources, limbs, rig, source)
    placement = _rest_on_rest(heads[:, 0], scale * heads[:, 1], _expected_turn(rig, source), ours)
    has_same_rest = placement is not None
    placement = affine(_expected_turn(rig, source)) if placement is None else placement
    aligned = {
        name: rotation_of(placement @ theirs[other].matrix).T @ rotation_of(ours[name].matrix)
        for name, other in sources.items()
    }
    # A file with no skin may have any pose for its rest. Its bones still have their own axes.
    alike = np.mean([np.abs(turn - np.eye(3)).max() < 0.02 for turn in aligned.values()])
    offsets = _offsets(ours, theirs, sources, limbs)
    agreeing = [unit(own) @ unit(other) > 0.995 for _, own, other in offsets]
    has_same_axes = alike > 0.8 if has_same_rest else sum(agreeing) > 0.85 * len(agreeing)
    if has_same_axes:
        aligned = {
            n: t if has_same_rest and np.abs(t - np.eye(3)).max() < 0.02 else np.eye(3)
            for n, t in aligned.items()
        }
    elif not has_same_rest:
        aligned = _swung_into_line(ours, theirs, sources, offsets, placement)
    turns = {
        name: turn @ later_turns.get(name, np.eye(3)) / scale for name, turn in aligned.items()
    }
    placement = placement @ affine(scale * np.eye(3))
    return Match(sources, placement, turns, not (has_same_rest or has_same_axes))


def matched_parent(skeleton: Skeleton, sources: Mapping[str, str], name: str) -> str:
    return next((upper for upper in ancestors_of(skeleton, name) if upper in sources), "")


def _as_first_imported(rig: Object) -> tuple[Skeleton, dict[str, Array]]:
    """The rest before any Change Rest, in today's units, and how each bone has turned since."""
    skeleton, applied = dict(skeleton_of(rig)), np.eye(3)
    turns: dict[str, Array] = {}
    for state in states_of(rig):
        if "linear" in state:
            applied = applied @ state["linear"]
        for name, bone in from_plain_values(state["bones"] if "turns" in state else {}).items():
            if name in skeleton:
                matrix = affine(rotation_of(applied @ bone.matrix[:3, :3]), applied @ bone.head)
                skeleton[name] = skeleton[name]._replace(matrix=matrix)
                turns[name] = np.array(state["turns"][name]) @ turns.get(name, np.eye(3))
    return skeleton, turns


def _matched_names(ours: Skeleton, theirs: Skeleton) -> dict[str, str]:
    options = [
        {name: other[stem] for stem, name in own.items() if stem in other}
        for own in _by_stem(ours)
        for other in _by_stem(theirs)
    ]
    best = max(options, key=len)
    sources = {name: best[name] for name in ours if name in best}
    if len(sources) < _LEAST_MATCHED * min(len(ours), len(theirs)):
        unknown = listed(f'"{name}"' for name in theirs if name not in sources.values())
        raise TransformError(f"it has another skeleton, with bones such as {unknown}")
    return sources


def _by_stem(names: Iterable[str]) -> list[dict[str, str]]:
    """The names as they are, without a namespace, and without each prefix that most have."""
    plain = {name.rpartition(":")[2].rpartition("|")[2].casefold(): name for name in names}
    counts = Counter(stem[:end] for stem in plain for end in range(1, len(stem)))
    prefixes = [prefix for prefix, count in counts.items() if count > max(0.6 * len(plain), 1)]
    stripped = ({stem.removeprefix(own): name for stem, name in plain.items()} for own in prefixes)
    return [{name: name for name in names}, plain, *stripped]


def _scale_between(
    ours: Skeleton,
    theirs: Skeleton,
    sources: Mapping[str, str],
    limbs: list[tuple[str, str]],
    rig: Object,
    source: Object,
) -> float:
    """From the file's units to the character's, by the distances between joints."""
    lengths = [
        (name, length(a), length(b))
        for (_, a, b), (_, name) in zip(
            _offsets(ours, theirs, sources, limbs, 0.0), limbs, strict=True
        )
    ]
    long = [
        (name, own / max(other, 1e-30))
        for name, own, other in lengths
        if own > 0.01 * size_of(ours)
    ]
    if not long:
        return float(source.matrix_world.median_scale / rig.matrix_world.median_scale)
    scale = float(np.median([ratio for _, ratio in long]))
    unlike = [f'"{name}"' for name, ratio in long if abs(ratio / scale - 1) > _SAME_LENGTH]
    unlike += [
        f'"{n}"' for upper, n in limbs if sources[upper] not in ancestors_of(theirs, sources[n])
    ]
    if len(unlike) > 0.25 * len(long):
        raise TransformError(
            f"its skeleton has other proportions or parents, as at {listed(unlike)}"
        )
    return scale


def _expected_turn(rig: Object, source: Object) -> Array:
    """Between the two armatures' spaces. Importers differ by quarter turns. Less is staging."""
    ours, theirs = (rotation_of(np.array(own.matrix_world)) for own in (rig, source))
    return QUARTER_TURNS[np.argmax((QUARTER_TURNS * (ours.T @ theirs)).sum(axis=(1, 2)))]


def _rest_on_rest(ours: Array, theirs: Array, expected: Array, skeleton: Skeleton) -> Array | None:
    """The placement that puts the file's joints on the character's, if both rest in one pose."""
    for turn in (expected, *QUARTER_TURNS):
        gaps = ours - theirs @ turn.T
        shift = np.median(gaps, axis=0)
        if length(gaps - shift).max() < _SAME_PLACE * size_of(skeleton):
            return affine(turn, shift)
    return None


def _offsets(
    ours: Skeleton,
    theirs: Skeleton,
    sources: Mapping[str, str],
    limbs: list[tuple[str, str]],
    shortest: float = 0.01,
) -> list[tuple[str, Array, Array]]:
    """Each limb's upper bone, and the lower joint in its axes, in both rigs, in any pose."""

    def offset(skeleton: Skeleton, upper: str, lower: str) -> Array:
        return (skeleton[lower].head - skeleton[upper].head) @ rotation_of(skeleton[upper].matrix)

    found = [(a, offset(ours, a, b), offset(theirs, sources[a], sources[b])) for a, b in limbs]
    return [each for each in found if length(each[1]) >= shortest * size_of(ours)]


def _swung_into_line(
    ours: Skeleton,
    theirs: Skeleton,
    sources: Mapping[str, str],
    offsets: list[tuple[str, Array, Array]],
    placement: Array,
) -> dict[str, Array]:
    """Turns that point each bone at its children as in the file, with the least twist."""
    turns: dict[str, Array] = {}
    to_theirs = {"": placement[:3, :3].T}
    for name, other in sources.items():
        own, their = rotation_of(ours[name].matrix), rotation_of(theirs[other].matrix)
        turn = their.T @ to_theirs[matched_parent(ours, sources, name)] @ own
        if pairs := [(unit(a), unit(b)) for upper, a, b in offsets if upper == name]:
            swung = rotation_between(turn @ pairs[0][0], pairs[0][1]) @ turn
            # Several children settle the twist too.
            turn = rotation_of(sum(np.outer(b, a) for a, b in pairs) + 1e-4 * swung)
        turns[name], to_theirs[name] = turn, their @ turn @ own.T
    return turns
