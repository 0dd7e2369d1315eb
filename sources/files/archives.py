"""The members of tar and zip archives, read in place unless they are compressed."""

import gzip
import lzma
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from io import BufferedIOBase
from pathlib import Path

from pipeline.errors import ArraylocError
from sources.files.byte_ranges import CHUNK_BYTES, ByteRange, unpack, whole_file

MAX_MEMBERS = 100_000

_COMPRESSIONS: dict[bytes, Callable[[Path], BufferedIOBase]] = {
    b"\x1f\x8b": gzip.GzipFile,
    b"\xfd7": lzma.LZMAFile,
}
_ZIP_NAME_LENGTHS = struct.Struct("<26xHH")
# What the standard library raises for a damaged archive.
_DAMAGE = (
    *(tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error),
    *(EOFError, OSError, RuntimeError, ValueError, OverflowError, MemoryError),
)


@dataclass(frozen=True)
class Member:
    """A file in an archive or folder. Its first bytes can be seen without unpacking the rest."""

    peek: Callable[[int], bytes]
    open: Callable[[], ByteRange]
    size: int  # in bytes; perhaps only those that it is packed into


def stored_member(extent: ByteRange) -> Member:
    return Member(partial(extent.read, 0), lambda: extent, extent.size)


def archive_members(path: Path) -> dict[str, Member]:
    """The regular files by name. Links are left out, as they could lead anywhere."""
    extent = whole_file(path)
    magic = extent.read(0, 2)
    with _reporting_damage(path):
        if magic == b"PK":
            with zipfile.ZipFile(path) as archive:
                entries = [
                    entry for entry in archive.infolist() if not entry.filename.endswith("/")
                ]
            return {entry.filename: _zip_member(path, entry) for entry in entries}
        if magic in _COMPRESSIONS:
            with _COMPRESSIONS[magic](path) as file:
                extent = unpack(str(path), _until_cut(file))
        return _tar_members(extent)


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except ArraylocError:
        raise
    except _DAMAGE as error:
        raise ArraylocError(
            f"{path} is not a readable archive ({error}). Copy or save it again."
        ) from error


def _until_cut(file: BufferedIOBase) -> Iterator[bytes]:
    with suppress(EOFError):
        while chunk := file.read1(CHUNK_BYTES):
            yield chunk


def _tar_members(extent: ByteRange) -> dict[str, Member]:
    members = {}
    with extent.open() as file:
        file.seek(0)
        # A cut archive ends in a ReadError, and what came before the cut is still good.
        with tarfile.open(fileobj=file, mode="r:") as archive, suppress(tarfile.ReadError):
            for count, entry in enumerate(archive):
                if count == MAX_MEMBERS:
                    raise ArraylocError(
                        f"{extent.name} is over the limit of {MAX_MEMBERS} members. Unpack it."
                    )
                if entry.isreg() and not entry.issparse():
                    part = extent.part(entry.offset_data, entry.size)
                    members[entry.name] = stored_member(replace(part, name=entry.name))
    return members


def _zip_member(path: Path, entry: zipfile.ZipInfo) -> Member:
    def chunks(size: int) -> Iterator[bytes]:
        with _reporting_damage(path), zipfile.ZipFile(path) as archive, archive.open(entry) as file:
            while chunk := file.read(size):
                yield chunk

    def open_member() -> ByteRange:
        if entry.compress_type != zipfile.ZIP_STORED:
            return unpack(entry.filename, chunks(CHUNK_BYTES))
        with _reporting_damage(path):
            rest = whole_file(path).part(entry.header_offset)
            names = sum(_ZIP_NAME_LENGTHS.unpack(rest.read(0, _ZIP_NAME_LENGTHS.size)))
        part = rest.part(_ZIP_NAME_LENGTHS.size + names, entry.file_size)
        return replace(part, name=entry.filename)

    return Member(lambda size: next(chunks(size), b""), open_member, entry.file_size)
