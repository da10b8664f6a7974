"""What Clean Up works on: which targets and clips, and which targets only get other keys."""

from collections.abc import Set
from dataclasses import dataclass
from typing import cast

from bpy.types import Key, Object

from ...core.matrix.euler import ORDERS
from ...core.motion.channels import QUATERNION
from ..bake.attachment import is_skin_of_parent
from ..clips.clip import Clips
from ..clips.slots import assigned_slots, curves_by_path, is_layered
from ..fitting.groups import Chosen
from ..fitting.source_curves import with_locked_curves
from ..rig.constraints import with_solver_chains
from ..scene.context import current
from ..scene.curves import is_dense
from ..scene.report import About, Notice, naming
from ..scene.targets import Target, by_owner, split_path, target_in, with_bones
from ..timing.influences import Influences, moves_any
from ..timing.takes import Take, scene_take, takes_for, with_clips
from .options import CleanOptions


@dataclass(frozen=True)
class Scope:
    targets: list[Target]
    takes: list[Take]
    own_curves: Set[Target]
    """The targets whose curves are fitted as they are. The others are baked."""
    chosen: Chosen | None
    warnings: list[Notice]


def scope_for(
    selection: list[Target], options: CleanOptions, clips: Clips, chosen: Chosen | None
) -> Scope:
    keeping, influences = options.constraints == "KEEP", Influences()
    targets = selection if keeping else with_solver_chains(selection)
    takes = takes_for(targets, options.all_actions, clips, keep_layers=keeping)
    # A bake would replace a locked curve, and an IK chain is baked whole or not at all.
    locked = set(with_solver_chains([t for take in takes for t in with_locked_curves(take)]))

    own_curves, worth, unconverted = set(), [], []
    for owner, members in by_owner(targets).items():
        moves = moves_any(members)
        sources = [take.source_of(owner) for take in takes if members[0] in take.keyed]
        keyed = {split_path(path)[0] for path in curves_by_path(sources) if moves(path)}
        # A bake would change all of a clip, and for one of its players only.
        is_shared = any(len(clips.players(slot)) > 1 for slot in sources if slot)
        only_a_part = is_shared or options.window or chosen is not None
        is_blended = members[0] in takes[0].keyed and is_layered(owner, moves)
        has_work = bool(keyed) or _has_work_without_keys(members, options, influences)
        for target in members:
            steered = influences.is_constrained(target) or influences.is_driven(target)
            converting = _is_to_be_converted(target, options)
            if keeping:
                baked = converting and not steered
            else:
                baked = steered or converting or is_blended or not only_a_part
            if baked and target not in locked:
                worth += [target] if has_work else []
            elif target.bone in keyed:
                own_curves.add(target)
                worth.append(target)
                unconverted += [target.label] if converting else []
    text = "Only took out keys from {}, as constraints, drivers or locked curves rely on its setup"
    warnings = naming(About.LEFT_ALONE, text, unconverted)
    scope = Scope(worth, with_clips(takes, worth, ()), own_curves, chosen, warnings)
    return _with_other_players(scope, clips) if options.backup == "HIDDEN" else scope


def _has_work_without_keys(
    members: list[Target], options: CleanOptions, influences: Influences
) -> bool:
    """Whether something else moves one object's targets, or their structure is to change."""
    if options.stretch != "CHANNELS" or (options.space == "WORLD" and members[0].owner.parent):
        return True
    timing = influences.timing(members, in_world=False)
    return bool(timing.keys or timing.unkeyed)


def _is_to_be_converted(target: Target, options: CleanOptions) -> bool:
    """Whether more than other keys is asked for, or the curves cannot be fitted as they are."""
    mode = target.holder.rotation_mode
    wanted = {"QUATERNION": (QUATERNION,), "EULER": ORDERS}.get(
        options.rotation, (QUATERNION, *ORDERS)
    )
    unparented = options.space == "WORLD" and not target.bone and target.parent is not None
    unparented = unparented and not is_skin_of_parent(target)
    return (
        mode not in wanted
        or unparented
        or options.stretch != "CHANNELS"
        or bool(target.helper_parents)
    )


def _with_other_players(scope: Scope, clips: Clips) -> Scope:
    """A clip that stays in place changes for all who play it, so the tolerance holds for all."""
    members, in_view = by_owner(scope.targets), set(current().view_layer.objects)
    added: dict[Target, None] = {}
    players = []
    for take in scope.takes:
        for owner, own in by_owner(take.keyed).items():
            slot = take.source_of(owner)
            others = [o for o in clips.players(slot) if o not in members] if slot else []
            if slot and others and scope.own_curves >= set(own) and in_view.issuperset(others):
                sharing = [cast(Object, player) for player in clips.players(slot)]
                players += [(player, slot) for player in sharing]
                found = (target_in(cast(Object, o), t.bone) for o in others for t in own)
                added |= dict.fromkeys(found)
    if not added:
        return scope
    # Those who share a slot must play it in the same take.
    leaving = {owner for owner, slot in players if slot == scope.takes[0].source_of(owner)}
    in_scene = scene_take(target for target in scope.takes[0].keyed if target.owner not in leaving)
    targets = [*scope.targets, *added]
    takes = with_clips([in_scene, *scope.takes[1:]], targets, players)
    names = (f'"{owner.name}"' for owner in by_owner(added))
    warnings = naming(About.OTHER_CLIPS, "Also cleaned for {}, sharing the clip", names)
    own_curves = scope.own_curves | added.keys()
    return Scope(targets, takes, own_curves, scope.chosen, scope.warnings + warnings)


def next_step(selection: list[Target], options: CleanOptions, clips: Clips) -> str:
    """What would give Clean Up something to do."""
    influences, owners = Influences(), by_owner(selection)
    is_steered = any(influences.is_constrained(t) or influences.is_driven(t) for t in selection)
    if is_steered and options.constraints == "KEEP":
        return "Constraints or drivers move it: set Constraints to Bake, to turn that into keys"
    if not options.all_actions and any(len(clips.of(o)) > bool(assigned_slots(o)) for o in owners):
        return "Try a larger tolerance, or choose All Clips to clean its other clips"
    if any(map(assigned_slots, owners)):
        return "Its keys are few already. A larger tolerance may take out more"
    return "It has no keys. Select what is animated, such as its parent or its armature"


def other_dense_keys(selection: list[Target], cleaned: Set[Key]) -> list[Notice]:
    """Say so if baked keys are left on what is no transform, and none of the `cleaned`."""
    names = []
    for owner in by_owner(selection):
        moves = moves_any(with_bones([owner]))
        for part in filter(None, (owner, owner.data, getattr(owner.data, "shape_keys", None))):
            slots = [] if part in cleaned else assigned_slots(part)
            curves = (curve for slot in slots for curve in slot.curves())
            if any(is_dense(c) and not (part == owner and moves(c.data_path)) for c in curves):
                names.append(f'{"the shape keys of " * isinstance(part, Key)}"{owner.name}"')
    text = "Clean Up works on transforms, and left the other baked keys of {}"
    if any(name.startswith("the shape keys") for name in names):
        text += ". For shape keys, turn on Shape Keys and clean without a range"
    return naming(About.LEFT_ALONE, text, names)
