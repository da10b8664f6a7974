"""The values of a target's transform channels, read and set as one."""

from collections.abc import Sequence

from .journal import Journal
from .targets import CHANNELS, NEUTRAL_DELTAS, Target

ChannelValues = dict[str, str | Sequence[float]]
"""By property name. The one string is the rotation mode."""


def read_channels(target: Target) -> ChannelValues:
    holder = target.holder
    names = CHANNELS if target.bone else (*CHANNELS, *NEUTRAL_DELTAS)
    # The mode comes first, because setting it converts the rotation channels.
    return {"rotation_mode": holder.rotation_mode, **{n: tuple(getattr(holder, n)) for n in names}}


def write_channels(target: Target, values: ChannelValues) -> None:
    holder = target.holder
    for name, value in values.items():
        setattr(holder, name, value)


def set_channels(journal: Journal, target: Target, values: ChannelValues) -> None:
    old = read_channels(target)
    journal.on_rollback(lambda: write_channels(target, old))
    write_channels(target, values)
