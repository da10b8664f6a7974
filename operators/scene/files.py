"""Writing files whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import TransformError


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Yield a path to write to. On success the file, and any beside it, move into place."""
    try:
        with tempfile.TemporaryDirectory(prefix=".polar-", dir=path.parent) as folder:
            draft = Path(folder) / path.name
            yield draft
            if not draft.is_file():
                raise TransformError(f"Nothing was written to {path.name}")
            side_files = [
                file for file in Path(folder).rglob("*") if file.is_file() and file != draft
            ]
            for file in (*side_files, draft):
                destination = path.parent / file.relative_to(folder)
                destination.parent.mkdir(parents=True, exist_ok=True)
                os.replace(file, destination)
    except OSError as error:
        raise TransformError(f"Cannot write {path}: {error.strerror or error}") from error
