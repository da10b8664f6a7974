"""The error that operators turn into a report."""

from collections.abc import Iterable


class TransformError(Exception):
    """Something the user can put right. The message says what, and names the object."""


def listed(names: Iterable[str], most: int = 3) -> str:
    """Join names for a message, cutting a long list short."""
    unique = list(dict.fromkeys(names))
    rest = f" and {len(unique) - most} more" if len(unique) > most else ""
    return ", ".join(unique[:most]) + rest
