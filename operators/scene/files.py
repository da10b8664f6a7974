"""Writing files whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import TransformError


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Yield a path to write to. On success the file, and any beside it, move into place."""
    try:
        with _folder_beside(path) as folder:
            draft = folder / path.name
            yield draft
            if not draft.is_file():
                raise TransformError(f"Nothing was written to {path.name}")
            side_files = [file for file in folder.rglob("*") if file.is_file() and file != draft]
            for file in (*side_files, draft):
                destination = path.parent / file.relative_to(folder)
                destination.parent.mkdir(parents=True, exist_ok=True)
                os.replace(file, destination)
    except OSError as error:
        raise TransformError(f"Cannot write {path}: {error.strerror or error}") from error


@contextmanager
def _folder_beside(path: Path) -> Iterator[Path]:
    # Not `tempfile`: on Windows its folders are private, and a file moved out of one stays so.
    folder = path.parent / f".polar-{secrets.token_hex(6)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
