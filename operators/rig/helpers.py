"""Making helper objects, and the collection that holds them."""

from functools import cached_property

import bpy
from bpy.types import ID, Collection, Constraint, Object, Scene

from ..scene.helper_roles import Role, role_of
from ..scene.journal import Journal
from ..scene.stored import HELPER, stamped


class HelperFactory:
    """Makes the helpers of one run."""

    def __init__(self, journal: Journal, scene: Scene) -> None:
        self.journal = journal
        self.scene = scene
        self.wanted_names: list[tuple[ID, str]] = []
        """New helpers, and the names to give them once the old helpers are deleted."""
        self.named_constraints: dict[bool, Constraint] = {}
        """A rig constraint to copy: one for bones and one for objects, whose spaces differ."""

    def empty(self, name: str, role: Role) -> Object:
        helper = self.journal.created(bpy.data.objects.new(name, None))
        helper[HELPER] = stamped(role=role.value)
        self.wanted_names.append((helper, name))
        # Exporters skip hidden objects, so helper parents are only made too small to see.
        helper.empty_display_size = 0.0001
        if role in (Role.ORIGIN, Role.SHEAR):
            helper.hide_viewport = helper.hide_render = helper.hide_select = True
            # Pasting selects even these, and moving one would move its target.
            helper.lock_location = helper.lock_rotation = helper.lock_scale = (True,) * 3
        self._collection.objects.link(helper)
        return helper

    @cached_property
    def origin(self) -> Object:
        for helper in self._collection.objects:
            if role_of(helper) == Role.ORIGIN and is_at_rest(helper):
                return helper
        return self.empty("Polar Origin", Role.ORIGIN)

    @cached_property
    def _collection(self) -> Collection:
        for collection in self.scene.collection.children_recursive:
            if role_of(collection) == Role.COLLECTION and collection.library is None:
                return collection
        collection = self.journal.created(bpy.data.collections.new("Polar Helpers"))
        collection[HELPER] = stamped(role=Role.COLLECTION.value)
        self.scene.collection.children.link(collection)
        return collection


def is_at_rest(helper: Object) -> bool:
    return helper.parent is None and helper.matrix_basis.is_identity
