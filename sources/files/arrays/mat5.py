"""MAT files of version 5, which MATLAB's -v6 and -v7, Octave and SciPy write.

`scipy.io.loadmat` holds a whole variable in memory and trusts its length fields, so the few tags
that lead to a numeric matrix are read here instead.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.model.types import Complexes
from sources.files.archives import MAX_MEMBERS, Member, stored_member
from sources.files.arrays.variables import Matrix, matrix_block, read_matrix
from sources.files.byte_ranges import CHUNK_BYTES, ByteRange, unpack, whole_file
from sources.files.segments import Block, FileSource, Store
from sources.options import SourceOptions

_FILE_HEADER_BYTES = 128
_VARIABLE_HEADER_BYTES = 1024
_TAG_BYTES = 8
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_NUMBER_TYPES = {
    **{1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4"},
    **{7: "f4", 9: "f8", 12: "i8", 13: "u8"},
}


@dataclass(frozen=True)
class _Tag:
    kind: int
    start: int  # of the data
    size: int
    following: int  # the start of the next tag


@dataclass(frozen=True)
class _SplitComplex:
    """MATLAB stores all real parts, then all imaginary parts."""

    real: Block
    imaginary: Block

    @property
    def channels(self) -> int:
        return self.real.channels

    @property
    def snapshots(self) -> int:
        return min(self.real.snapshots, self.imaginary.snapshots)

    @property
    def scattered(self) -> bool:
        return self.real.scattered

    def read(self, start: int, count: int) -> Complexes:
        samples = self.real.read(start, count)
        samples.imag = self.imaginary.read(start, count).real
        return samples


def read(path: Path, options: SourceOptions) -> FileSource:
    extent = whole_file(path)
    order = _BYTE_ORDERS.get(extent.read(_FILE_HEADER_BYTES - 2, 2))
    if order is None:
        raise ArraylocError(f"{path} is not a MAT file of version 5 to 7.3. Save it with -v7.")
    try:
        matrices = [_matrix(member, order) for member in _variables(extent, order)]
        return read_matrix(str(path), "MAT v5", [matrix for matrix in matrices if matrix], options)
    except (struct.error, zlib.error, KeyError) as error:
        raise ArraylocError(f"{path} is damaged or cut short. Copy or save it again.") from error


def _tag(raw: bytes, order: str, at: int) -> _Tag:
    """The tag whose bytes are `raw` and whose place is `at`."""
    kind, size = struct.unpack_from(order + "II", raw)
    if kind >> 16:  # Up to four bytes of data share the tag's own eight.
        return _Tag(kind & 0xFFFF, at + 4, kind >> 16, at + _TAG_BYTES)
    padding = 0 if kind == _COMPRESSED else -size % 8
    return _Tag(kind, at + _TAG_BYTES, size, at + _TAG_BYTES + size + padding)


def _variables(extent: ByteRange, order: str) -> Iterator[Member]:
    at = _FILE_HEADER_BYTES
    for _ in range(MAX_MEMBERS):
        if at + _TAG_BYTES > extent.size:
            return
        tag = _tag(extent.read(at, _TAG_BYTES), order, at)
        if tag.kind == _MATRIX:
            yield stored_member(extent.part(at, _TAG_BYTES + tag.size))
        elif tag.kind == _COMPRESSED:
            yield _compressed_member(extent.part(tag.start, tag.size))
        at = tag.following


def _compressed_member(extent: ByteRange) -> Member:
    def inflate(size: int) -> Iterator[bytes]:
        inflater = zlib.decompressobj()
        for packed in extent.chunks():
            while chunk := inflater.decompress(packed, size):
                yield chunk
                packed = inflater.unconsumed_tail

    return Member(
        lambda size: next(inflate(size), b""), lambda: unpack(extent.name, inflate(CHUNK_BYTES))
    )


def _matrix(member: Member, order: str) -> Matrix | None:
    header = member.peek(_VARIABLE_HEADER_BYTES)
    flags_tag = _tag(header[_TAG_BYTES:], order, _TAG_BYTES)
    (flags,) = struct.unpack_from(order + "I", header, flags_tag.start)
    if flags & 0xFF not in _NUMERIC_CLASSES or flags & _LOGICAL_FLAG:
        return None
    shape_tag = _tag(header[flags_tag.following :], order, flags_tag.following)
    name_tag = _tag(header[shape_tag.following :], order, shape_tag.following)
    shape = struct.unpack_from(f"{order}{shape_tag.size // 4}I", header, shape_tag.start)
    name = header[name_tag.start :][: name_tag.size].decode(errors="replace")
    real = not flags & _COMPLEX_FLAG

    def open_samples(channel_axis: int) -> Store:
        extent = member.open()
        parts, at = [], name_tag.following
        for _ in range(1 if real else 2):
            tag = _tag(extent.read(at, _TAG_BYTES), order, at)
            dtype = np.dtype(order + _NUMBER_TYPES[tag.kind])
            numbers = extent.part(tag.start, tag.size)
            parts.append(matrix_block(numbers, dtype, shape, 0, channel_axis))
            at = tag.following
        return parts[0] if real else _SplitComplex(*parts)

    # The variable without a name is MATLAB's own store for objects.
    return Matrix(name, shape, real, open_samples) if name else None
