"""What each target will hang from, and so what its new channels are measured in."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mathutils import Quaternion

from ...core.arrays import Array
from ...core.matrix.diagnosis import SHEAR_NOISE, keeps_shape, shear_amount
from ...core.motion.channels import QUATERNION, Form
from ...core.motion.hierarchy import Hierarchy, Joint
from ...core.motion.inheritance import PLAIN, Frame
from ...core.motion.track import Source
from ..sampling.joints import joint_under, object_joint, parent_inverse
from ..sampling.motion import BASIS, SCALE
from ..sampling.skins import armatures_of
from ..scene.parenting import IDENTITY, Parenting
from ..scene.targets import Target, rotation_channel
from .options import BakeOptions
from .plans import Plan
from .sample import SampledTake


def attach(
    plans: list[Plan], takes: Sequence[SampledTake], options: BakeOptions
) -> tuple[list[Plan], list[SampledTake]]:
    """Decide what each target will hang from, and return takes in which it does."""
    joints = [dict(take.hierarchy.joints) for take in takes]
    folded: list[dict[Target, Array]] = [{} for _ in takes]
    attached = []
    for plan in plans:
        target, new = plan.target, None
        if not target.bone:
            link, new = _object_link(target, takes, options)
            plan = replace(plan, link=link)
        elif options.stretch == "HIERARCHY" and (new := _plain_bone_joints(target, takes)):
            plan = replace(plan, layout=replace(plan.layout, form=Form.FACTORED))
        attached.append(plan)
        for index, joint in enumerate(new or ()):
            joints[index][target] = joint
            if plan.link and plan.link.parent:
                folded[index][target] = parent_inverse(target, takes[index].source)
    return attached, [
        replace(take, hierarchy=Hierarchy(own, take.hierarchy.count), folded=inverses)
        for take, own, inverses in zip(takes, joints, folded, strict=True)
    ]


def _object_link(
    target: Target, takes: Sequence[SampledTake], options: BakeOptions
) -> tuple[Parenting, list[Joint[Target]] | None]:
    """The object's parent and parent inverse, and its joint in each take if those change."""
    link, given = Parenting.of(target.top), takes[0].given.get(target)
    if given and given.keeps_parent:
        return link, None
    if parent := options.new_parent:
        link = Parenting(parent.owner, "BONE" if parent.bone else "OBJECT", parent.bone)
        return link, [joint_under(parent, link.along_bone, np.eye(4)) for _ in takes]
    stays = link.shapes_the_child or is_skin_of_parent(target)
    to_world = given.in_world if given else options.space == "WORLD" and not stays
    if link.parent is None or to_world:
        return link if link.parent is None else Parenting(), [Joint() for _ in takes]
    if not given and not any(_inverse_holds_the_stretch(target, take, options) for take in takes):
        return link, None
    joints = [object_joint(target, take.source, with_inverse=False) for take in takes]
    return replace(link, inverse=IDENTITY), joints


def is_skin_of_parent(target: Target) -> bool:
    """Exporters need a skin to be its armature's child."""
    return not target.bone and target.top.parent in armatures_of(target.owner)


def _plain_bone_joints(target: Target, takes: Sequence[SampledTake]) -> list[Joint[Target]] | None:
    """The bone as a plain child, if exporters, which know no other kind, would see shear."""
    plain = [replace(take.hierarchy.joints[target], inheritance=PLAIN) for take in takes]
    if plain[0].inheritance == takes[0].hierarchy.joints[target].inheritance:
        return None
    for take, joint in zip(takes, plain, strict=True):
        for candidate in (joint, take.hierarchy.joints[target]):
            frame = take.hierarchy.frame(candidate, take.goal)
            local = frame.solve(take.goal[target], take.source.channels[BASIS][target])
            if shear_amount(local).max() > SHEAR_NOISE:
                return plain
    return None


def _inverse_holds_the_stretch(target: Target, take: SampledTake, options: BakeOptions) -> bool:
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


def local_source(take: SampledTake, target: Target, frame: Frame) -> Source:
    """The target's goal as seen from `frame`, at every sample."""
    channels, joint = take.source.channels, take.hierarchy.joints[target]
    local = take.goal[target]
    if target.bone or joint.parent is not None or target in take.source.parent_frames:
        basis = channels[BASIS][target]
        local = frame.solve(local, take.folded[target] @ basis if target in take.folded else basis)
    if target.bone and target.node.use_connect and not target.helper_parents:
        local[:, :3, 3] = 0.0
    return Source(take.source.times, local, channels[SCALE][target], _own_rotation(target))


def _own_rotation(target: Target) -> Array:
    mode = target.holder.rotation_mode
    values = getattr(target.holder, rotation_channel(mode))
    turn = Quaternion(values[1:], values[0]) if mode == "AXIS_ANGLE" else values
    rotation = np.array((turn.normalized() if mode == QUATERNION else turn).to_matrix()[:])
    return rotation if np.isfinite(rotation).all() else np.eye(3)
