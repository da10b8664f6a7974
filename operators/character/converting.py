"""The keys of an imported take, for the bones of the character that is to play it."""

import numpy as np
from bpy.types import Object

from ...core.arrays import Array, affine, axis_lengths
from ..clips.edits import Address
from ..scene.curves import RawKeys, is_constant
from ..scene.targets import Target
from .matching import Match, matched_parent
from .new_keys import (
    BoneKeys,
    NewAxes,
    keys_for_unkeyed,
    keys_in_axes,
    keys_of_matrices,
    keys_through,
)
from .skeleton import Skeleton, ancestors_of, seen_from, size_of, skeleton_of
from .tracks import Moments, Tracks, moments_of


def converted(rig: Object, tracks: Tracks, match: Match) -> dict[Address, RawKeys]:
    """The clip's keys, for the character's bones."""
    ours = skeleton_of(rig)
    keys: dict[Address, RawKeys] = {}
    object_moves = not all(map(is_constant, tracks.all_curves([""])))
    start = Moments(moments_of(tracks.all_curves(tracks.skeleton)).times[:1], True)
    for name, other in match.sources.items():
        upper, mode = (
            matched_parent(ours, match.sources, name),
            Target(rig, name).holder.rotation_mode,
        )
        their_upper = match.sources.get(upper, "")
        if tracks.skeleton[other].parent == their_upper and (upper or not object_moves):
            above = (
                np.linalg.inv(affine(match.turns[upper]))
                if upper
                else match.placement @ object_motion(tracks, start.times)[0]
            )
            before = np.linalg.solve(
                seen_from(ours, upper, name), above @ seen_from(tracks.skeleton, their_upper, other)
            )
            axes, size = NewAxes(before, match.turns[name]), size_of(ours)
            own = keys_for_unkeyed(tracks, other, axes, mode, size)
            own |= keys_in_axes(tracks, other, axes, mode, size)
        else:
            own = _sampled_keys(tracks, match, ours, name, mode)
        keys |= {(Target(rig, name).path(channel), i): raw for (channel, i), raw in own.items()}
    # A root that the file lacks must not stay where another clip left it.
    for name in {u for n in match.sources for u in ancestors_of(ours, n)} - match.sources.keys():
        mode = Target(rig, name).holder.rotation_mode
        at_rest = keys_of_matrices(np.eye(4)[None], start, mode, 1.0)
        keys |= {(Target(rig, name).path(channel), i): raw for (channel, i), raw in at_rest.items()}
    return keys


def _sampled_keys(tracks: Tracks, match: Match, ours: Skeleton, name: str, mode: str) -> BoneKeys:
    """For a bone that has other bones above it than in the file."""
    upper, other = matched_parent(ours, match.sources, name), match.sources[name]
    curves = tracks.all_curves(["", other, *ancestors_of(tracks.skeleton, other)])
    moments = moments_of(curves or tracks.all_curves(tracks.skeleton))
    placed = match.placement @ object_motion(tracks, moments.times)

    def pose(own: str) -> Array:
        return placed @ tracks.pose(match.sources[own], moments.times) @ affine(match.turns[own])

    place = seen_from(ours, upper, name)
    basis = np.linalg.pinv(pose(upper) @ place if upper else place) @ pose(name)
    keys = keys_of_matrices(basis, moments, mode, size_of(ours))
    return keys | keys_through("scale", moments, axis_lengths(basis), 1.0)


def object_motion(tracks: Tracks, times: Array) -> Array:
    """How the clip moves the armature object from where it was matched, in its own space."""
    return np.linalg.pinv(np.array(tracks.rig.matrix_basis)) @ tracks.basis("", times)
