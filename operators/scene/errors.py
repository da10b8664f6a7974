"""The error that operators turn into a report."""


class TransformError(Exception):
    """Something the user can put right. The message says what, and names the object."""
