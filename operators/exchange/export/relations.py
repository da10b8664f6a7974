"""What takes its motion from what: objects, their data and their shape keys."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from bpy.types import ID, Key, Object

from ...clips.nla import animation_of
from ...scene.parenting import Parenting
from ...scene.targets import pose_bones
from ...timing.driver_inputs import inputs_of
from ...timing.influences import constraint_targets

_WITHOUT_GEOMETRY = ("ARMATURE", "CAMERA", "EMPTY", "LIGHT")


class Relations:
    def __init__(self, exported: list[Object]) -> None:
        self.shown_by: dict[ID, list[Object]] = defaultdict(list)
        """The exported objects, their data and their shape keys, each with what shows it."""
        for owner in exported:
            for shown in filter(None, (owner, owner.data, shape_keys_of(owner))):
                self.shown_by[shown].append(owner)
        self.shown_by = dict(self.shown_by)
        self.reads: dict[ID, set[ID]] = {}
        """What each takes from other than through a parent that the file has too."""
        self._sources: dict[ID, set[ID]] = {}
        self._followers: dict[ID, set[ID]] = defaultdict(set)

        pending = list(self.shown_by)
        for part in pending:  # It grows as it goes.
            if part not in self._sources:
                reads, parents = set(_read_by(part)), set[ID]()
                if isinstance(part, Object) and part.parent:
                    (parents if part.parent in self.shown_by else reads).add(part.parent)
                self.reads[part] = reads - {part}
                self._sources[part] = reads | parents
                for source in self._sources[part]:
                    self._followers[source].add(part)
                    pending.append(source)

    def with_followers(self, parts: Iterable[ID]) -> set[ID]:
        return _reached(parts, self._followers)

    def with_sources(self, parts: Iterable[ID]) -> set[ID]:
        return _reached(parts, self._sources)

    def is_any_geometry_read(self) -> bool:
        """Whether the shape of a mesh, a curve or the like may decide where something is."""
        read = (part for parts in self.reads.values() for part in parts)
        return any(isinstance(p, Object) and p.type not in _WITHOUT_GEOMETRY for p in read)

    def is_steered(self, part: ID) -> bool:
        """Whether it is an object whose own keys do not tell where it is within its parent."""
        return isinstance(part, Object) and bool(self.reads[part] or part.constraints)


def shape_keys_of(owner: Object) -> Key | None:
    return getattr(owner.data, "shape_keys", None)


def _reached(start: Iterable[ID], links: Mapping[ID, set[ID]]) -> set[ID]:
    found = set(start)
    pending = list(found)
    while pending:
        new = links.get(pending.pop(), set()) - found
        found |= new
        pending += new
    return found


def _read_by(part: ID) -> Iterator[ID]:
    animation = animation_of(part)
    for curve in animation.drivers if animation else ():
        if curve.driver:
            yield from (read.data for read in inputs_of(curve.driver))
    if not isinstance(part, Object):
        return
    if part.pose and part.data and animation_of(part.data):
        yield part.data
    if part.parent and Parenting.of(part).follows_geometry:
        yield from _geometry_of(part.parent)
    for holder in (part, *pose_bones(part)):
        for constraint in holder.constraints:
            for other, piece in constraint_targets(constraint):
                on_surface = piece or constraint.type == "SHRINKWRAP" or other.type == "CURVE"
                yield from _geometry_of(other) if on_surface and not other.pose else [other]


def _geometry_of(owner: Object) -> Iterator[ID]:
    """The object, and all that decides where its vertices or its path are."""
    deformers = (getattr(modifier, "object", None) for modifier in owner.modifiers)
    yield from filter(None, (owner, owner.data, shape_keys_of(owner), *deformers))
