"""Reading and changing the exporter's nodes and animations, before it packs them into a file."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core.arrays import Array
from ....core.scene_files.gltf_clips import FROM_FILE, TO_FILE, set_own_value
from ....core.scene_files.gltf_shear import HELPER_SUFFIXES, Parts

_FLOAT = 5126


@dataclass(frozen=True, eq=False)
class Channel:
    """One path of one node in one animation."""

    animation: Any
    written: Any
    """The exporter's channel."""

    @property
    def path(self) -> str:
        return self.written.target.path

    @property
    def sampler(self) -> Any:
        return self.animation.samplers[self.written.sampler]

    @property
    def times(self) -> Array:
        return _values_of(self.sampler.input)[:, 0]

    @property
    def values(self) -> Array:
        """A spline has three rows for each key. Quaternions have w first."""
        values = _values_of(self.sampler.output)
        return values[:, FROM_FILE] if self.path == "rotation" else values

    @property
    def interpolation(self) -> str:
        return self.sampler.interpolation or "LINEAR"


@dataclass(frozen=True)
class NewChannel:
    timed_as: Channel
    """The exporter's channel whose key times it has."""
    member: int
    """0 and 1 for the upper and the lower helper, and 2 for the node."""
    path: str
    values: Array
    interpolation: str


def channels_by_node(animations: Iterable[Any]) -> dict[int, list[list[Channel]]]:
    """By the `id` of each node: its location, rotation and scale channels in each animation."""
    found: dict[int, dict[int, list[Channel]]] = {}
    for animation in animations:
        for written in animation.channels:
            if written.target.path in ("translation", "rotation", "scale"):
                clips = found.setdefault(id(written.target.node), {})
                clips.setdefault(id(animation), []).append(Channel(animation, written))
    return {node: list(clips.values()) for node, clips in found.items()}


def own_values(node: Any) -> dict[str, Any]:
    """The node's rotation and scale, as its JSON will have them."""
    return {path: value for path in ("rotation", "scale") if (value := getattr(node, path))}


def all_nodes(scenes: Iterable[Any]) -> Iterator[tuple[Any, list[Any]]]:
    """Each node, with the list of its parent or scene that holds it."""
    pending = [scene.nodes for scene in scenes]
    for siblings in pending:  # It grows as it goes.
        for node in siblings or ():
            yield node, siblings
            pending.append(node.children)


def add_helpers(node: Any, siblings: list[Any], rest: Parts | None) -> list[Any]:
    """Put two parents above a node, and return them and the node.

    `rest` has their rotations and scale. Without it they take over the node's.
    """
    place, stretch = copy(node), copy(node)
    for helper, suffix, child in zip(
        (place, stretch), HELPER_SUFFIXES, (stretch, node), strict=True
    ):
        vars(helper).update(dict.fromkeys(vars(helper)), name=node.name + suffix, children=[child])
    siblings[siblings.index(node)] = place
    place.translation, place.rotation, stretch.scale = node.translation, node.rotation, node.scale
    node.translation = node.rotation = node.scale = None
    chain = [place, stretch, node]
    for member, values in zip(chain, rest, strict=True) if rest else ():
        for path in values.keys() - {"translation"}:
            as_json: dict[str, Any] = {}
            set_own_value(as_json, path, values[path][0])
            setattr(member, path, as_json.get(path))
    return chain


def move_to_helpers(old: list[Channel], chain: list[Any], new: list[NewChannel]) -> None:
    """In one animation, give the translation to the upper helper and replace the other channels."""
    animation = old[0].animation
    added = [_retargeted(c.written, chain[0], c.path) for c in old if c.path == "translation"]
    added += [_with_keys(channel, chain[channel.member]) for channel in new]
    gone = {id(channel.written) for channel in old}
    animation.channels = [own for own in animation.channels if id(own) not in gone] + added


def drop_unused_samplers(animation: Any) -> None:
    used = sorted({channel.sampler for channel in animation.channels})
    numbers = {old: new for new, old in enumerate(used)}
    animation.samplers = [animation.samplers[old] for old in used]
    # The exporter may use one channel in two animations.
    animation.channels = [copy(channel) for channel in animation.channels]
    for channel in animation.channels:
        channel.sampler = numbers[channel.sampler]


def drop_extras(holders: Iterable[Any], unwanted: Callable[[str], bool]) -> None:
    for holder in holders:
        if isinstance(holder.extras, Mapping) and any(map(unwanted, holder.extras)):
            kept = {name: value for name, value in holder.extras.items() if not unwanted(name)}
            holder.extras = kept or None


def _retargeted(written: Any, node: Any, path: str) -> Any:
    channel = copy(written)
    channel.target = copy(written.target)
    channel.target.node, channel.target.path = node, path
    return channel


def _with_keys(new: NewChannel, node: Any) -> Any:
    """The exporter's own objects serve as patterns, since their classes move between versions."""
    timed_as = new.timed_as
    sampler = copy(timed_as.sampler)
    output = sampler.output = copy(sampler.output)
    values = new.values[:, TO_FILE] if new.path == "rotation" else new.values
    output.buffer_view = type(output.buffer_view)(values.astype("<f4").tobytes())
    output.count, output.type = len(values), f"VEC{values.shape[1]}"
    sampler.interpolation = new.interpolation
    channel = _retargeted(timed_as.written, node, new.path)
    channel.sampler = len(timed_as.animation.samplers)
    timed_as.animation.samplers.append(sampler)
    return channel


def _values_of(accessor: Any) -> Array:
    if accessor.component_type != _FLOAT:
        raise ValueError("its keys are not stored as floats")
    values = np.frombuffer(accessor.buffer_view.data, "<f4").astype(np.float64)
    return values.reshape(accessor.count, -1)
