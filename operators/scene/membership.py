"""Which collections each object is in."""

from collections import defaultdict
from collections.abc import Mapping

import bpy
from bpy.types import Collection, Object

Homes = Mapping[Object, list[Collection]]


def collections_by_object() -> Homes:
    """In one pass, since `users_collection` goes through every object for each that asks."""
    homes: dict[Object, list[Collection]] = defaultdict(list)
    for collection in (*bpy.data.collections, *(scene.collection for scene in bpy.data.scenes)):
        for owner in collection.objects:
            homes[owner].append(collection)
    return homes
