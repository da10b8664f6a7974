"""All or nothing: every change is noted with the way to take it back."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeVar

import bpy
from bpy.types import ID, bpy_struct

from .context import current

Data = TypeVar("Data", bound=ID)


class Journal:
    def __init__(self) -> None:
        self._undo: list[Callable[[], object]] = []
        self._created: list[ID] = []
        self._finish: list[Callable[[], object]] = []

    def on_rollback(self, undo: Callable[[], object]) -> None:
        self._undo.append(undo)

    def on_success(self, finish: Callable[[], object]) -> None:
        """Put off what cannot be taken back, such as deleting, until all else has worked."""
        self._finish.append(finish)

    def created(self, data: Data) -> Data:
        self._created.append(data)
        return data

    def set(self, holder: bpy_struct, name: str, value: object) -> None:
        old = detached(getattr(holder, name))
        if old != value:
            self.on_rollback(lambda: setattr(holder, name, old))
            setattr(holder, name, value)

    def set_property(self, holder: bpy_struct, key: str, value: object) -> None:
        """Set a custom property, or delete it if `value` is None."""
        old = detached(holder.get(key))
        self.on_rollback(lambda: _put_property(holder, key, old))
        _put_property(holder, key, value)

    def adopt(self, part: "Journal") -> None:
        self._undo += part._undo
        self._created += part._created
        self._finish += part._finish
        part._undo, part._created = [], []

    def commit(self) -> None:
        for finish in self._finish:
            finish()

    def rollback(self) -> None:
        """Last change first. Should one step fail, the others are still taken back."""
        with ExitStack() as steps:
            if self._created:
                steps.callback(bpy.data.batch_remove, self._created)
            for undo in self._undo:
                steps.callback(undo)
            self._undo, self._created, self._finish = [], [], []


open_transactions: list[Journal] = []
"""While there is one, the scene may be half-way through a change."""


@contextmanager
def transaction() -> Iterator[Journal]:
    """Keep the changes if the block ends normally; an error or a cancel takes them back."""
    journal = Journal()
    open_transactions.append(journal)
    try:
        yield journal
    except BaseException:
        journal.rollback()
        raise
    else:
        journal.commit()
    finally:
        open_transactions.remove(journal)
        current().view_layer.update()


@contextmanager
def temporarily() -> Iterator[Journal]:
    """Changes that last only as long as the block."""
    journal = Journal()
    try:
        yield journal
    finally:
        journal.rollback()


def detached(value: Any) -> object:
    """A copy of a property's value that later changes to the property leave alone."""
    if value is None or isinstance(value, (bool, str, bpy_struct)):
        return value
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if hasattr(value, "row"):
        return value.copy()
    return tuple(value) if hasattr(value, "__len__") else value


def _put_property(holder: bpy_struct, key: str, value: object) -> None:
    if value is not None:
        holder[key] = value
    elif holder.get(key) is not None:
        del holder[key]


@contextmanager
def attempt(journal: Journal) -> Iterator[Journal]:
    """A part of a transaction, which an error takes back on its own."""
    with temporarily() as part:
        yield part
        journal.adopt(part)


@contextmanager
def scratch() -> Iterator[Journal]:
    """As `temporarily`, for changes that the add-on's own upkeep must not react to."""
    with temporarily() as journal:
        open_transactions.append(journal)
        journal.on_rollback(partial(open_transactions.remove, journal))
        yield journal
