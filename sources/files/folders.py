"""Listing a folder's files."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pipeline.errors import ArraylocError
from sources.files.ordering import natural_key


def files_in(folder: Path) -> list[Path]:
    """In natural order."""
    try:
        files = [path for path in folder.iterdir() if path.is_file()]
    except OSError as error:
        raise ArraylocError(f"Cannot list {folder}: {error.strerror}. Check the path.") from error
    return sorted(files, key=lambda path: natural_key(path.name))


@dataclass(frozen=True)
class Listing:
    """The files of one kind that a folder held when it was opened."""

    folder: Path
    suffix: str
    known: frozenset[Path]

    @property
    def name(self) -> str:
        return str(self.folder)

    def growth(self) -> int:
        """The bytes in those that have come since."""
        with suppress(OSError):
            new = (path for path in self.folder.iterdir() if path not in self.known)
            return sum(path.stat().st_size for path in new if path.suffix.lower() == self.suffix)
        return 0
