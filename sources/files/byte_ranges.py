"""Runs of bytes, whether a whole file or a member of an archive."""

import shutil
import stat
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from io import FileIO
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import ArraylocError

CHUNK_BYTES = 2**20
_CACHE_LINE_BYTES = 64


class _Scratch:
    """A temporary file without a name, so that not even a killed process leaves it behind."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.file.close)


@dataclass(frozen=True)
class ByteRange:
    """Bytes that really exist: `part` never lets a declared length reach past them.

    A file is opened for each read, so a folder of thousands needs no handles and no closing. It is
    not memory-mapped, as mapped pages would count as the process's memory.
    """

    name: str
    file: Path | _Scratch
    offset: int
    size: int
    truncated: bool = False  # more bytes were declared than there are
    is_whole_file: bool = False

    def part(self, start: int, size: int | None = None) -> "ByteRange":
        rest = max(0, self.size - start)
        kept = rest if size is None else max(0, min(size, rest))
        truncated = start + (size or 0) > self.size or (size is None and self.truncated)
        return ByteRange(self.name, self.file, self.offset + min(start, self.size), kept, truncated)

    def read(self, start: int, size: int) -> bytes:
        return self.read_rows([start], max(0, min(size, self.size - start))).tobytes()

    def growth(self) -> int:
        """The bytes that the file has gained since this range covered all of it."""
        with suppress(OSError):
            if self.is_whole_file and isinstance(self.file, Path):
                return max(0, self.file.stat().st_size - self.size)
        return 0

    def chunks(self) -> Iterator[bytes]:
        return (self.read(start, CHUNK_BYTES) for start in range(0, self.size, CHUNK_BYTES))

    def read_rows(self, starts: list[int] | range, size: int) -> NDArray[np.uint8]:
        """`size` bytes from each start, as (starts, size)."""
        # Rows a power of two apart compete for one cache set, and transpose four times slower.
        rows = np.empty((len(starts), size + _CACHE_LINE_BYTES), np.uint8)[:, :size]
        if size == 0:
            return rows
        with self.open() as file:
            for start, row in zip(starts, rows, strict=True):
                file.seek(self.offset + start)
                rest = row.data
                while rest and (count := file.readinto(rest)):
                    rest = rest[count:]
                if rest:
                    raise ArraylocError(f"{self.name} shrank while it was read. Run again.")
        return rows

    @contextmanager
    def open(self) -> Iterator[FileIO]:
        """The whole file that the extent lies in."""
        source = self.file
        try:
            with FileIO(source) if isinstance(source, Path) else nullcontext(source.file) as file:
                yield file
        except OSError as error:
            raise _unreadable(self.name, error) from error


def _unreadable(name: str, error: OSError) -> ArraylocError:
    return ArraylocError(f"Cannot read {name}: {error.strerror or error}. Check the file.")


def whole_file(path: Path) -> ByteRange:
    try:
        status = path.stat()
    except OSError as error:
        raise _unreadable(str(path), error) from error
    if not stat.S_ISREG(status.st_mode):
        raise ArraylocError(f"{path} is not a regular file. Name one, or one pipe by itself.")
    return ByteRange(str(path), path, 0, status.st_size, is_whole_file=True)


def write_all(file: FileIO, raw: bytes | memoryview) -> None:
    """An unbuffered file may take only part of what it is given."""
    rest = memoryview(raw)
    while rest:
        rest = rest[file.write(rest) :]


def unpack(name: str, chunks: Iterable[bytes]) -> ByteRange:
    """Decompressed bytes, kept on disk so that they can be read in any order in constant memory."""
    cure = "Point TMPDIR at a larger disk, or save the file uncompressed."
    scratch = _Scratch()
    room = shutil.disk_usage(tempfile.gettempdir()).free // 2
    size = 0
    for chunk in chunks:
        size += len(chunk)
        if size > room:
            raise ArraylocError(f"{name} unpacks to over half the free temporary space. {cure}")
        try:
            write_all(scratch.file, chunk)
        except OSError as error:
            raise ArraylocError(f"Cannot unpack {name}: {error.strerror}. {cure}") from error
    return ByteRange(name, scratch, 0, size)
