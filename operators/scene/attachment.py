"""What each target will hang from, and so what its new channels are measured in."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, axis_lengths
from ...core.hierarchy import Joint
from ...core.inheritance import Inheritance
from ...core.track import SHEAR_NOISE, shear_amount
from .joints import object_joint, parent_inverse
from .motion import BASIS
from .options import BakeOptions
from .parenting import IDENTITY, Parenting
from .takes import Take
from .targets import Target


def attach_object(target: Target, takes: list[Take], options: BakeOptions) -> Parenting:
    """Decide on the object's parent and parent inverse, and model them in the takes."""
    link = Parenting.of(target.top)
    given = takes[0].given.get(target)
    to_world = given[1] if given else options.space == "WORLD" and not link.shapes_the_child
    if link.parent is None or to_world:
        for take in takes:
            take.hierarchy.joints[target] = Joint()
        return link if link.parent is None else Parenting()
    if not given and not any(_inverse_holds_the_stretch(target, take, options) for take in takes):
        return link
    for take in takes:
        take.hierarchy.joints[target] = object_joint(target, take.source, with_inverse=False)
        take.folded[target] = parent_inverse(target, take.source)
    return replace(link, inverse=IDENTITY)


def attach_bone_for_export(target: Target, takes: list[Take]) -> bool:
    """Model the bone as a plain child if exporters, which know no other kind, would see shear."""
    plain = [replace(take.hierarchy.joints[target], inheritance=Inheritance()) for take in takes]
    if plain[0].inheritance == takes[0].hierarchy.joints[target].inheritance:
        return False
    sheared = False
    for take, joint in zip(takes, plain, strict=True):
        for candidate in (joint, take.hierarchy.joints[target]):
            frame = take.hierarchy.frame(candidate, take.goal)
            local = frame.solve(take.goal[target], take.source.channels[BASIS][target])
            sheared |= bool(shear_amount(local).max() > SHEAR_NOISE)
    for take, joint in zip(takes, plain, strict=True) if sheared else ():
        take.hierarchy.joints[target] = joint
    return sheared


def _inverse_holds_the_stretch(target: Target, take: Take, options: BakeOptions) -> bool:
    """A parent inverse usually just cancels its parent, and is best left alone.

    It is folded into the channels if it is animated, or is itself what distorts the child.
    """
    inverse = parent_inverse(target, take.source)
    if inverse.ndim == 3:
        return True
    if keeps_shape(inverse):
        return False
    bare = object_joint(target, take.source, with_inverse=False)
    parent = take.hierarchy.frame(bare, take.goal).linear
    return options.stretch != "CHANNELS" or keeps_shape(parent)


def keeps_shape(matrices: Array) -> bool:
    lengths = axis_lengths(matrices)
    uneven = np.ptp(lengths, axis=-1) > SHEAR_NOISE * lengths.max(axis=-1)
    return not uneven.any() and bool(shear_amount(matrices).max() <= SHEAR_NOISE)
