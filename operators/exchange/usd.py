"""USD import with the true matrices: Blender's own importer, then `pxr` for the transforms."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.types import ID, Object, Scene

from ...core.arrays import Array
from ...core.matrix.diagnosis import SHEAR_NOISE, shear_amount
from ...core.pose_files.poses import Y_UP_TO_Z_UP
from ..bake.options import Stretch
from ..bake.reports import shear_lost
from ..bake.sample import Poses
from ..scene.compat import load_pxr
from ..scene.context import Context
from ..scene.errors import TransformError
from ..scene.journal import Journal, transaction
from ..scene.report import About, Notice, Outcome, counted, in_units, naming
from ..scene.steps import Steps, within
from ..scene.targets import Target
from ..timing.schedule import LAST_FRAME, MOST_FRAMES, as_stored
from .posing import pose_objects

_HIGHEST_FRAME_RATE = 240
_MOST_DEGREES_PER_STEP = 100


def import_usd(context: Context, path: Path, stretch: Stretch) -> Steps[Outcome]:
    usd, geom = load_pxr()
    if not path.is_file():
        raise TransformError(f"There is no file {path}")
    try:
        stage = usd.Stage.Open(str(path))
    except RuntimeError as cause:
        raise TransformError(f"{path.name} is not a USD file that can be read") from cause
    scene = context.scene
    had_animation = bool(bpy.data.actions or bpy.data.cache_files)

    with transaction() as journal:
        prim_paths = _run_blenders_importer(context, journal, path)
        yield 0.2
        rate, warnings = _frames_per_time_code(journal, scene, stage, had_animation)
        reader = _PrimReader(stage, geom, prim_paths, rate)
        moving, still = {}, {}
        for owner in filter(reader.is_plain, prim_paths):
            poses = reader.poses(owner)
            if len(poses.frames) > 1:
                moving[Target(owner)] = poses
            elif _differs(owner, poses):
                still[Target(owner)] = poses
        lost = [f'"{owner.name}"' for owner in prim_paths if reader.is_lost_prototype(owner)]
        warnings += naming(
            About.SHEAR_LOST, "The shear of the instancer's prototype {} is lost", lost
        )
        text = "Dropped the perspective in the matrix of {}, which no object can hold"
        warnings += naming(About.FILE, text, reader.in_perspective)
        error = 0.0
        for poses_by_target, start in ((still, 0.2), (moving, 0.4)):
            if poses_by_target:
                steps = pose_objects(
                    context,
                    journal,
                    poses_by_target,
                    stretch,
                    poses_by_target is moving,
                    backup=None,
                )
                bake, off, _ = yield from within(steps, start, 2.5 * start)
                error = max(error, off.distance)
                warnings += shear_lost(bake)
        summary = (
            f"Imported {counted(len(prim_paths), 'object')}: keyed {len(moving)} and corrected "
            f"{len(still)}. Largest error {in_units(error)}"
        )
        return Outcome(summary, warnings, {"error": error})


class _PrimReader:
    def __init__(self, stage: Any, geom: Any, prim_paths: dict[Object, str], rate: float) -> None:
        self._stage, self._geom, self._paths, self._rate = stage, geom, prim_paths, rate
        self.in_perspective: list[str] = []
        up = Y_UP_TO_Z_UP if geom.GetStageUpAxis(stage) == "Y" else np.eye(4)
        self._to_blender = up @ np.diag([*[geom.GetStageMetersPerUnit(stage)] * 3, 1.0])

    def is_plain(self, owner: Object) -> bool:
        """Skinned meshes and the prototypes of instancers are placed by other rules."""
        skinned = any(modifier.type == "ARMATURE" for modifier in owner.modifiers)
        above = list(self._prims_upward(owner))[1:]
        return not (skinned or any(prim.IsA(self._geom.PointInstancer) for prim in above))

    def is_lost_prototype(self, owner: Object) -> bool:
        if self.is_plain(owner) or owner.modifiers:
            return False
        return bool(shear_amount(self.poses(owner).matrices).max() > SHEAR_NOISE)

    def poses(self, owner: Object) -> Poses:
        """The product of the prims that the importer has merged into this object."""
        above = self._paths.get(owner.parent) if owner.parent else None
        chain, in_world = [], above is None
        for prim in self._prims_upward(owner):
            if not in_world and str(prim.GetPath()) == above:
                break
            if xformable := self._geom.Xformable(prim):
                chain.append(xformable)
                if xformable.GetResetXformStack():
                    in_world = True
                    break
        else:
            in_world = True

        codes = self._time_codes(chain, owner)
        matrices = np.tile(np.eye(4), (len(codes), 1, 1))
        for xformable in chain:
            # USD multiplies row vectors.
            local = np.array([xformable.GetLocalTransformation(code) for code in codes])
            matrices = local.swapaxes(1, 2) @ matrices
        if not (np.abs(matrices) < 1e38).all():
            raise TransformError(f"The transform of {self._paths[owner]} is not finite")
        if np.abs(matrices[:, 3] - (0, 0, 0, 1)).max() > 1e-6:
            self.in_perspective.append(f'"{owner.name}"')
        matrices[:, 3] = 0, 0, 0, 1
        frames, distinct = np.unique(as_stored(codes * self._rate), return_index=True)
        return Poses(
            frames, (self._to_blender @ matrices if in_world else matrices)[distinct], in_world
        )

    def _prims_upward(self, owner: Object) -> Iterator[Any]:
        prim = self._stage.GetPrimAtPath(self._paths[owner])
        while prim and not prim.IsPseudoRoot():
            yield prim
            prim = prim.GetParent()

    def _time_codes(self, chain: list[Any], owner: Object) -> Array:
        """Matrices alone are read at their samples. Other ops are asked for on each frame too."""
        keyed = [(op, _key_codes(op)) for own in chain for op in own.GetOrderedXformOps()]
        animated = [op for op, own in keyed if len(own) > 1]
        if not animated:
            return np.zeros(1)
        codes = np.unique(np.concatenate([own for _, own in keyed if len(own) > 1]))
        first, last = codes[[0, -1]] * self._rate
        if max(-first, last) > LAST_FRAME or last - first > MOST_FRAMES:
            raise TransformError(f"{self._paths[owner]} is animated over too long a range")
        blended = [op for op in animated if op.GetOpType() != self._geom.XformOp.TypeTransform]
        if not blended:
            return codes
        # From one sample to the next, a spin must stay well under half a turn.
        speed = max(map(_degrees_per_code, blended)) / self._rate
        step = 1 / min(max(np.ceil(speed / _MOST_DEGREES_PER_STEP), 1), 16)
        frames = np.arange(np.ceil(first / step) * step, last, step) / self._rate
        nearest = np.clip(np.searchsorted(codes, frames), 1, len(codes) - 1)
        room = np.minimum(np.abs(codes[nearest] - frames), np.abs(frames - codes[nearest - 1]))
        return np.union1d(codes, frames[room * self._rate > 0.02])


def _degrees_per_code(op: Any) -> float:
    codes = op.GetTimeSamples()
    if ":rotate" not in op.GetOpName() or len(codes) < 2:
        return 0.0
    angles = np.array([op.Get(code) for code in codes], np.float64).reshape(len(codes), -1)
    return float((np.abs(np.diff(angles, axis=0)).sum(axis=1) / np.diff(codes)).max())


def _key_codes(op: Any) -> list[float]:
    """The time codes of a transform's samples, or of its spline's knots and loops."""
    attribute = op.GetAttr()
    if op.GetNumTimeSamples() or not (hasattr(attribute, "HasSpline") and attribute.HasSpline()):
        return op.GetTimeSamples()
    stage, knots = attribute.GetStage(), list(attribute.GetSpline().GetKnots().keys())
    ends = [stage.GetStartTimeCode(), stage.GetEndTimeCode()] * stage.HasAuthoredTimeCodeRange()
    return knots + ends if len(knots) > 1 else knots


def _differs(owner: Object, poses: Poses) -> bool:
    matrix = np.array(
        owner.matrix_parent_inverse @ owner.matrix_basis if owner.parent else owner.matrix_basis
    )
    true = poses.matrices[0]
    wrong = (np.abs(matrix - true) > 2e-6 * np.abs(true[:3]).max(axis=0)).any()
    return bool(wrong or owner.constraints or (poses.in_world and owner.parent))


def _frames_per_time_code(
    journal: Journal, scene: Scene, stage: Any, had_animation: bool
) -> tuple[float, list[Notice]]:
    """Blender plays one time code per frame, so a scene with no animation takes the file's rate."""
    codes_per_second = stage.GetTimeCodesPerSecond()
    if not had_animation and 1 <= codes_per_second <= _HIGHEST_FRAME_RATE:
        journal.set(scene.render, "fps", round(codes_per_second))
        journal.set(scene.render, "fps_base", round(codes_per_second) / codes_per_second)
    rate = scene.render.fps / scene.render.fps_base / codes_per_second
    if abs(rate - 1) < 1e-6:
        return 1.0, []
    if stage.HasAuthoredTimeCodeRange():
        scene.frame_start = round(stage.GetStartTimeCode() * rate)
        scene.frame_end = round(stage.GetEndTimeCode() * rate)
    text = "Transforms follow the scene's frame rate, but other animation in the file does not"
    return rate, [Notice(About.FILE, text)]


def _run_blenders_importer(context: Context, journal: Journal, path: Path) -> dict[Object, str]:
    """Return the innermost prim of each new object."""
    scene, layer = context.scene, context.view_layer
    selected, active = set(context.selected_objects), layer.objects.active
    settings = {
        name: getattr(scene, name) for name in ("frame_start", "frame_end", "frame_current")
    }

    def put_back() -> None:
        for name, value in (*settings.items(), *settings.items()):
            setattr(scene, name, value)
        for owner in selected:
            owner.select_set(True)
        layer.objects.active = active

    journal.on_rollback(put_back)
    before = _all_data()
    try:
        with _prim_map() as prim_paths:
            bpy.ops.wm.usd_import(filepath=str(path), support_scene_instancing=False)
    except RuntimeError as error:
        raise TransformError(f"Blender could not import {path.name}: {error}") from error
    finally:
        for data in _all_data() - before:
            journal.created(data)
    return prim_paths


def _all_data() -> set[ID]:
    kinds = (p.identifier for p in bpy.data.bl_rna.properties if p.type == "COLLECTION")
    return {
        data
        for kind in kinds
        for data in getattr(bpy.data, kind)
        if not isinstance(data, bpy.types.Key)
    }


@contextmanager
def _prim_map() -> Iterator[dict[Object, str]]:
    prim_paths: dict[Object, str] = {}

    class Hook(bpy.types.USDHook):
        bl_idname = "polar_transform_prim_map"
        bl_label = "Polar Transform"

        @staticmethod
        def on_import(import_context: Any) -> bool:
            for prim_path, made in sorted(import_context.get_prim_map().items()):
                prim_paths.update(
                    {data: str(prim_path) for data in made if isinstance(data, Object)}
                )
            return True

    hook: Any = Hook
    bpy.utils.register_class(hook)
    try:
        yield prim_paths
    finally:
        bpy.utils.unregister_class(hook)
