"""The error that operators turn into a report."""


class TransformError(Exception):
    """Something the user can put right. The message says what, and names the object."""


def require_distance(tolerance: float) -> None:
    if not 0 <= tolerance < float("inf"):
        raise TransformError(f"The tolerance must be a distance, not {tolerance:g}")
