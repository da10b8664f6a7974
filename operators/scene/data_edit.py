"""Changing a mesh or an armature in a way that can be taken back."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import bpy
from bpy.types import ID, Armature, Object

from .context import current
from .errors import TransformError
from .journal import Journal, temporarily


def is_shared(data: ID, owners: Sequence[Object]) -> bool:
    """Whether any object but `owners` uses the data."""
    if data.users - data.use_fake_user <= len(owners):
        return False
    return any(other.data == data and other not in owners for other in bpy.data.objects)


def edit_data(journal: Journal, owners: Sequence[Object], change: Callable[[Any], None]) -> None:
    """Try `change` on a copy of the owners' data, and on success make it to the original.

    So drivers and scripts that point to the data keep working. If other objects share the
    data, the owners keep the copy instead.
    """
    original: Any = owners[0].data
    if original.library or original.override_library:
        raise TransformError(f'The data of "{owners[0].name}" is linked, so make it local first')
    shared = is_shared(original, owners)
    trial = journal.created(original.copy())
    change(trial)
    journal.on_rollback(current().view_layer.update)
    for owner in owners:
        journal.set(owner, "data", trial)
    current().view_layer.update()

    def make_real() -> None:
        change(original)
        for owner in owners:
            owner.data = original
        bpy.data.batch_remove([trial])

    if not shared:
        journal.on_success(make_real)


@contextmanager
def editing(armature: Armature) -> Iterator[None]:
    """Edit Mode on an armature, in a scene of its own so that selection and mode stay put."""
    with temporarily() as journal:
        scene = journal.created(bpy.data.scenes.new("Polar Edit"))
        owner = journal.created(bpy.data.objects.new("Polar Edit", armature))
        scene.collection.objects.link(owner)
        layer = scene.view_layers[0]
        layer.objects.active = owner
        journal.set(armature, "use_mirror_x", False)
        with current().temp_override(
            scene=scene, view_layer=layer, active_object=owner, object=owner, edit_object=owner
        ):
            bpy.ops.object.editmode_toggle()
            try:
                yield
            finally:
                bpy.ops.object.editmode_toggle()
