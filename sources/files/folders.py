"""Listing a folder's files."""

from pathlib import Path

from pipeline.errors import ArraylocError
from sources.files.joining import natural_key


def files_in(folder: Path) -> list[Path]:
    """In natural order."""
    try:
        files = [path for path in folder.iterdir() if path.is_file()]
    except OSError as error:
        raise ArraylocError(f"Cannot list {folder}: {error.strerror}. Check the path.") from error
    return sorted(files, key=lambda path: natural_key(path.name))
