"""NumPy's .npy and .npz. Only headers are parsed, so nothing is ever unpickled."""

import io
import warnings
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

from numpy.lib import format as npy

from pipeline.errors import ArraylocError
from sources.files.archives import Member, archive_members, stored_member
from sources.files.arrays.choice import read_variables
from sources.files.arrays.lazy import LazyArray, Stored, Transposed, is_numeric
from sources.files.arrays.variables import Variable
from sources.files.byte_ranges import whole_file
from sources.files.segments import FileSource
from sources.options import SourceOptions

_MAX_HEADER_BYTES = 2**14


def read(path: Path, options: SourceOptions) -> FileSource:
    extent = whole_file(path)
    if extent.read(0, 2) == b"PK":
        members = {
            name.removesuffix(".npy"): member
            for name, member in archive_members(path).items()
            if name.endswith(".npy")
        }
    else:
        members = {path.stem: stored_member(extent)}
        options = replace(options, variable=None)
    found = {name: _variable(path, name, member) for name, member in members.items()}
    opaque = {repr(name): members[name].size for name, variable in found.items() if not variable}
    return read_variables(str(path), "NumPy", [*filter(None, found.values())], options, opaque)


def _variable(path: Path, name: str, member: Member) -> Variable | None:
    header = io.BytesIO(member.peek(_MAX_HEADER_BYTES))
    try:
        major, _ = npy.read_magic(header)
        parse = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):  # about files from Python 2
            shape, fortran_order, dtype = parse(header)
        if not all(0 <= size < 2**62 for size in shape):
            raise ValueError("a size is out of range")
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError) as error:
        raise ArraylocError(
            f"{path} has no valid NumPy header ({error}). Save it again with numpy.save."
        ) from error
    if not is_numeric(dtype):
        return None

    def open_array() -> LazyArray:
        extent = member.open().part(header.tell())
        if fortran_order:
            return Transposed(Stored(extent, dtype, shape[::-1]))
        return Stored(extent, dtype, shape)

    return Variable(name, shape, dtype.kind in "iuf", open_array)
