"""Export to glTF: Blender writes the meshes, and the clips are added from the recordings."""

from pathlib import Path

from .....core.scene_files.gltf import Gltf
from .....core.scene_files.gltf_clips import GltfClip, animation_of_clip
from .....core.scene_files.gltf_reduce import reduced
from ....sampling.movement import FAULT
from ....scene.steps import Steps, within
from ..contents import contents_of
from ..formats import write_gltf
from ..order import Order, Written
from .check import GltfCheck
from .keys import GltfClips
from .nodes import GltfNodes


def export_gltf(order: Order, draft: Path) -> Steps[Written]:
    exported = write_gltf(draft, order.objects, order.options)
    nodes = GltfNodes(gltf := Gltf(draft), exported)
    yield 0.2
    recordings, relations = order.recordings, order.relations
    contents = {c: contents_of(c, recordings, relations, nodes.parent_of) for c in order.clips}
    maker = GltfClips(nodes, recordings, contents)
    # glTF has no time before 0.
    clips = maker.clips(
        {clip: order.seconds(clip, from_zero=clip.frames[0] < 0) for clip in contents}
    )
    seconds = {clip: keys.times for clip, keys in clips.items()}

    def written(keys: list[GltfClip]) -> GltfCheck:
        gltf.json["animations"] = [animation_of_clip(gltf, own) for own in keys]
        gltf.write(draft)
        return GltfCheck(draft, nodes, recordings, contents, seconds)

    check = written(list(clips.values()))
    error, lost = check.of_nodes(), []
    if error.distance > FAULT * order.size:
        lost.append(f"what hangs from a parent scaled to zero, which moves {error}")
    skin_error = yield from within(check.of_skins(order.context), 0.3, 0.5)
    if clips and (tolerance := order.options.tolerance):
        room = max(tolerance - (0.0 if lost else error.distance), tolerance / 2)
        few = yield from within(reduced(gltf, list(clips.values()), room), 0.5, 1.0)
        error = written(few).of_nodes()
    return Written(len(clips), len(maker.chains), max(error, skin_error), lost, skin_error)
