"""NumPy's .npy and .npz. Only headers are parsed, so nothing is ever unpickled."""

import io
import warnings
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

from numpy.lib import format as npy

from pipeline.errors import ArraylocError
from sources.files.archives import Member, archive_members, stored_member
from sources.files.arrays.variables import Matrix, matrix_block, read_matrix
from sources.files.byte_ranges import whole_file
from sources.files.segments import FileSource, Store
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
    matrices = [_matrix(path, name, member) for name, member in members.items()]
    return read_matrix(str(path), "NumPy", [matrix for matrix in matrices if matrix], options)


def _matrix(path: Path, name: str, member: Member) -> Matrix | None:
    header = io.BytesIO(member.peek(_MAX_HEADER_BYTES))
    try:
        major, _ = npy.read_magic(header)
        parse = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):  # about files from Python 2
            shape, fortran_order, dtype = parse(header)
        if min(shape, default=0) < 0:
            raise ValueError("a size is negative")
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError) as error:
        raise ArraylocError(
            f"{path} has no valid NumPy header ({error}). Save it again with numpy.save."
        ) from error
    if dtype.kind not in "iufc":
        return None

    def open_samples(channel_axis: int) -> Store:
        extent = member.open().part(header.tell())
        return matrix_block(extent, dtype, shape, 0 if fortran_order else 1, channel_axis)

    return Matrix(name, shape, dtype.kind != "c", open_samples)
