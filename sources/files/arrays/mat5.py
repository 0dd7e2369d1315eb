"""MAT files of version 5, which MATLAB's -v6 and -v7, Octave and SciPy write.

`scipy.io.loadmat` holds a whole variable in memory and trusts its length fields, so the few tags
that lead to a numeric array are read here instead.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipeline.errors import ArraylocError
from sources.files.archives import MAX_MEMBERS, Member, stored_member
from sources.files.arrays.choice import read_variables
from sources.files.arrays.lazy import LazyArray, SplitComplex, Stored, Transposed
from sources.files.arrays.variables import MAX_NESTING, Variable
from sources.files.byte_ranges import CHUNK_BYTES, ByteRange, unpack, whole_file
from sources.files.segments import FileSource
from sources.options import SourceOptions

_FILE_HEADER_BYTES = 128
_VARIABLE_HEADER_BYTES = 1024
_TAG_BYTES = 8
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT = 1, 2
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
class _ArrayHeader:
    """What every array starts with, be it numbers, a struct or a cell."""

    flags: int
    shape: tuple[int, ...]
    name: str
    end: int


def read(path: Path, options: SourceOptions) -> FileSource:
    extent = whole_file(path)
    order = _BYTE_ORDERS.get(extent.read(_FILE_HEADER_BYTES - 2, 2))
    if order is None:
        raise ArraylocError(f"{path} is not a MAT file of version 5 to 7.3. Save it with -v7.")
    variables: list[Variable] = []
    opaque = {}
    try:
        for member in _elements(extent.part(_FILE_HEADER_BYTES), order):
            header = _header(member, order)
            if header and header.name:
                variables += _variables(member, header, header.name, order)
            elif header:  # MATLAB's own store for objects has no name.
                opaque["an object, such as a table"] = member.size
        return read_variables(str(path), "MAT v5", variables, options, opaque)
    except (struct.error, zlib.error, KeyError) as error:
        raise ArraylocError(f"{path} is damaged or cut short. Copy or save it again.") from error


def _tag(raw: bytes, order: str, at: int) -> _Tag:
    """The tag whose bytes are `raw` and whose place is `at`."""
    kind, size = struct.unpack_from(order + "II", raw)
    if kind >> 16:  # Up to four bytes of data share the tag's own eight.
        return _Tag(kind & 0xFFFF, at + 4, kind >> 16, at + _TAG_BYTES)
    padding = 0 if kind == _COMPRESSED else -size % 8
    return _Tag(kind, at + _TAG_BYTES, size, at + _TAG_BYTES + size + padding)


def _elements(extent: ByteRange, order: str) -> Iterator[Member]:
    at = 0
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
        lambda size: next(inflate(size), b""),
        lambda: unpack(extent.name, inflate(CHUNK_BYTES)),
        extent.size,
    )


def _header(member: Member, order: str) -> _ArrayHeader | None:
    """None for what holds no numbers: text, a logical or sparse array, an object, or nothing."""
    raw = member.peek(_VARIABLE_HEADER_BYTES)
    if not _tag(raw, order, 0).size:
        return None
    flags_tag = _tag(raw[_TAG_BYTES:], order, _TAG_BYTES)
    (flags,) = struct.unpack_from(order + "I", raw, flags_tag.start)
    if flags & 0xFF not in (_CELL, _STRUCT, *_NUMERIC_CLASSES) or flags & _LOGICAL_FLAG:
        return None
    shape_tag = _tag(raw[flags_tag.following :], order, flags_tag.following)
    name_tag = _tag(raw[shape_tag.following :], order, shape_tag.following)
    shape = struct.unpack_from(f"{order}{shape_tag.size // 4}I", raw, shape_tag.start)
    name = raw[name_tag.start :][: name_tag.size].decode(errors="replace")
    return _ArrayHeader(flags, shape, name, name_tag.following)


def _variables(
    member: Member, header: _ArrayHeader, name: str, order: str, depth: int = 0
) -> Iterator[Variable]:
    """The numeric arrays in this one, under the names that MATLAB would index them by."""
    kind = header.flags & 0xFF
    if kind in _NUMERIC_CLASSES:
        real = not header.flags & _COMPLEX_FLAG
        yield Variable(name, header.shape, real, lambda: _numbers(member.open(), header, order))
        return
    rest, count = member.open().part(header.end), math.prod(header.shape)
    names: Iterator[str] = (f"{name}{{{number + 1}}}" for number in range(count))
    if kind == _STRUCT:
        fields, rest = _field_names(rest, order)
        owners = (f"{name}({n + 1})" if count > 1 else name for n in range(count if fields else 0))
        names = (f"{owner}.{field}" for owner in owners for field in fields)
    for inner, inner_name in zip(_elements(rest, order), names, strict=False):
        if depth < MAX_NESTING and (inner_header := _header(inner, order)):
            yield from _variables(inner, inner_header, inner_name, order, depth + 1)


def _field_names(extent: ByteRange, order: str) -> tuple[list[str], ByteRange]:
    """A struct's fields, and the bytes that follow their names."""
    width_tag = _tag(extent.read(0, _TAG_BYTES), order, 0)
    (width,) = struct.unpack(order + "I", extent.read(width_tag.start, 4))
    tag = _tag(extent.read(width_tag.following, _TAG_BYTES), order, width_tag.following)
    raw = extent.read(tag.start, min(tag.size, CHUNK_BYTES))
    padded = (raw[at : at + width] for at in range(0, len(raw), width or 1))
    names = [name.partition(b"\0")[0].decode(errors="replace") for name in padded]
    return names, extent.part(tag.following)


def _numbers(extent: ByteRange, header: _ArrayHeader, order: str) -> LazyArray:
    """MATLAB stores all real parts, then all imaginary parts."""
    parts, at = [], header.end
    for _ in range(2 if header.flags & _COMPLEX_FLAG else 1):
        tag = _tag(extent.read(at, _TAG_BYTES), order, at)
        dtype = np.dtype(order + _NUMBER_TYPES[tag.kind])
        parts.append(Stored(extent.part(tag.start, tag.size), dtype, header.shape[::-1]))
        at = tag.following
    return Transposed(SplitComplex(*parts) if len(parts) == 2 else parts[0])
