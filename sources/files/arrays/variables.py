"""Finding the samples among a file's variables, and which of their axes holds the channels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.errors import ArraylocError
from sources.datatypes import Datatype
from sources.files.byte_ranges import ByteRange
from sources.files.segments import (
    Block,
    FileSource,
    Segment,
    Store,
    check_channels,
    truncation_warning,
)
from sources.heads import head_frame
from sources.options import SourceOptions

_MOST_LISTED = 12
_SAVE_AS = "Save the samples as one complex matrix, snapshots by channels."


@dataclass(frozen=True)
class Matrix:
    """A numeric variable. `open(axis)` gives its samples, with the channels on axis 0 or 1."""

    name: str
    shape: tuple[int, ...]
    real: bool
    open: Callable[[int], Store]

    def __str__(self) -> str:
        size = "×".join(map(str, self.shape)) or "1"
        return f"{self.name!r} ({size}, {'real' if self.real else 'complex'})"


def flat_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """The shape as rows and columns, where dropping or adding axes of length 1 makes it so."""
    if len(shape) == 2:
        return tuple(shape)
    long = [size for size in shape if size != 1]
    return (*long, *[1] * (2 - len(long)))


def unscaled_datatype(dtype: np.dtype[Any]) -> Datatype:
    """Computed numbers, unlike a converter's, have no full scale and keep their values."""
    if dtype.kind != "c":
        return Datatype(dtype.name, dtype, real=True)
    return Datatype(dtype.name, np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}"), real=False)


def matrix_block(
    extent: ByteRange, dtype: np.dtype[Any], shape: Sequence[int], fast_axis: int, channel_axis: int
) -> Block:
    """A matrix whose index on `fast_axis` changes from each stored number to the next."""
    sizes = flat_shape(shape)
    extent = extent.part(0, sizes[0] * sizes[1] * dtype.itemsize)
    channel_length = None if channel_axis == fast_axis else sizes[1 - channel_axis]
    return Block(extent, unscaled_datatype(dtype), sizes[channel_axis], channel_length)


def read_matrix(
    file_name: str, format_name: str, matrices: list[Matrix], options: SourceOptions
) -> FileSource:
    matrix = _choose(file_name, matrices, options)
    shape = flat_shape(matrix.shape)
    axis = _channel_axis(shape, options)
    check_channels(shape[axis], file_name)
    store = matrix.open(axis)
    warnings = []
    if store.snapshots < shape[1 - axis]:
        warnings.append(truncation_warning(file_name))
    if shape[0] == shape[1]:
        warnings.append(f"{file_name} holds a square matrix. Each row is taken as one snapshot.")
    head = head_frame(unscaled_datatype(np.dtype(np.float32 if matrix.real else np.complex64)))
    return FileSource(f"{format_name} {matrix}", [Segment(store, head)], options, warnings)


def _channel_axis(shape: tuple[int, ...], options: SourceOptions) -> int:
    """The axis as long as the array, or else the shorter. Columns win a tie."""
    return min((1, 0), key=lambda axis: (shape[axis] != options.known_channels(), shape[axis]))


def _choose(file_name: str, matrices: list[Matrix], options: SourceOptions) -> Matrix:
    named = [matrix for matrix in matrices if options.variable in (None, matrix.name)]
    if not named:
        wanted = "" if options.variable is None else f" named {options.variable!r}"
        cure = f"Give --variable with one of: {_listed(matrices)}." if matrices else _SAVE_AS
        raise ArraylocError(f"{file_name} has no numeric variable{wanted}. {cure}")
    candidates = [m for m in named if len(flat_shape(m.shape)) == 2 and math.prod(m.shape) > 1]
    if not candidates:
        raise ArraylocError(f"{file_name} holds no matrix of samples: {_listed(named)}. {_SAVE_AS}")
    # Positions, time axes and the like are often saved beside the samples.
    preferences: list[Callable[[Matrix], bool]] = [
        lambda matrix: options.channel_count == 1 or 1 not in flat_shape(matrix.shape),
        lambda matrix: not matrix.real,
        lambda matrix: any(map(options.allows, flat_shape(matrix.shape))),
    ]
    for preferred in preferences:
        candidates = list(filter(preferred, candidates)) or candidates
    if len(candidates) > 1:
        raise ArraylocError(
            f"{file_name} has several variables that could be the samples: {_listed(candidates)}. "
            "Choose one with --variable."
        )
    return candidates[0]


def _listed(matrices: list[Matrix]) -> str:
    more = ", …" if len(matrices) > _MOST_LISTED else ""
    return ", ".join(map(str, matrices[:_MOST_LISTED])) + more
