"""Arrays that stay on disk, and are read one box at a time."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from sources.files.byte_ranges import ByteRange

T = TypeVar("T")
Box = tuple[range, ...]  # the indices wanted on each axis

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_PAGE_BYTES = 4096  # Skipping less than this costs more than reading it.
_MOST_BYTES = 2**23  # that are read at once in order to keep a part


class LazyArray(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    def read(self, box: Box) -> NDArray[Any]: ...

    def holds(self, index: Sequence[int]) -> bool:
        """Whether this element is there, as a file may be cut short."""
        ...


def complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The names of the real and the imaginary part, if the type is a record of those two."""
    fields = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    named = (pair for pair in _PART_NAMES if set(pair) == set(fields))
    return next(((fields[real], fields[imaginary]) for real, imaginary in named), None)


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "iufc" or complex_fields(dtype) is not None


def as_complex(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[np.complex64]:
    values = np.empty(real.shape, np.complex64)
    with np.errstate(over="ignore", invalid="ignore"):
        values.real, values.imag = real, imaginary
    return values


def as_numbers(values: NDArray[Any]) -> NDArray[Any]:
    fields = complex_fields(values.dtype)
    return as_complex(values[fields[0]], values[fields[1]]) if fields else values


@dataclass(frozen=True)
class Stored:
    """Numbers in a run of bytes, with the last index changing fastest."""

    extent: ByteRange
    dtype: np.dtype[Any]
    shape: tuple[int, ...]

    @property
    def _strides(self) -> list[int]:
        sizes = self.shape
        return [math.prod(sizes[axis + 1 :]) * self.dtype.itemsize for axis in range(len(sizes))]

    def holds(self, index: Sequence[int]) -> bool:
        offset = sum(at * stride for at, stride in zip(index, self._strides, strict=True))
        return offset + self.dtype.itemsize <= self.extent.size

    def read(self, box: Box) -> NDArray[Any]:
        """As runs of bytes. Each covers a range of one axis, and the whole of those after it."""
        strides, lengths = self._strides, [len(indices) for indices in box]
        page = _PAGE_BYTES if self.holds([size - 1 for size in self.shape]) else 0
        partial = [a for a in range(1, len(box)) if lengths[a] < self.shape[a]]
        axis = max((a for a in partial if strides[a - 1] > page), default=0)
        run_bytes = lengths[axis] * strides[axis]
        if partial and partial[-1] > axis and math.prod(lengths[:axis]) * run_bytes > _MOST_BYTES:
            return self._read_in_halves(box, next(a for a, n in enumerate(lengths) if n > 1))
        starts = np.array([box[axis].start * strides[axis]])
        for indices, stride in zip(box[:axis], strides, strict=False):
            starts = np.add.outer(starts, np.array(indices) * stride).ravel()
        runs = self.extent.read_rows(starts.tolist(), run_bytes).view(self.dtype)
        values = runs.reshape(*lengths[: axis + 1], *self.shape[axis + 1 :])
        kept = [slice(indices.start, indices.stop) for indices in box[axis + 1 :]]
        return as_numbers(values[tuple([slice(None)] * (axis + 1) + kept)])

    def _read_in_halves(self, box: Box, axis: int) -> NDArray[Any]:
        middle = len(box[axis]) // 2
        halves = box[axis][:middle], box[axis][middle:]
        # Each is copied, which frees the bytes that were read only to be skipped.
        parts = [self.read((*box[:axis], half, *box[axis + 1 :])).copy() for half in halves]
        return np.concatenate(parts, axis)


@dataclass(frozen=True)
class Transposed:
    """MATLAB and Fortran store an array with the first index changing fastest."""

    stored: LazyArray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape[::-1]

    def holds(self, index: Sequence[int]) -> bool:
        return self.stored.holds(index[::-1])

    def read(self, box: Box) -> NDArray[Any]:
        return self.stored.read(box[::-1]).T


@dataclass(frozen=True)
class SplitComplex:
    real: LazyArray
    imaginary: LazyArray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.real.shape

    def holds(self, index: Sequence[int]) -> bool:
        return self.real.holds(index) and self.imaginary.holds(index)

    def read(self, box: Box) -> NDArray[Any]:
        return as_complex(self.real.read(box), self.imaginary.read(box))


@dataclass(frozen=True)
class Stacked:
    """Arrays of one shape, along a new first axis."""

    layers: Sequence[LazyArray]

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.layers), *self.layers[0].shape)

    def holds(self, index: Sequence[int]) -> bool:
        return all(layer.holds(index[1:]) for layer in self.layers[: index[0] + 1])

    def read(self, box: Box) -> NDArray[Any]:
        return np.stack([self.layers[layer].read(box[1:]) for layer in box[0]])


@dataclass(frozen=True)
class Cropped:
    """The start of each axis."""

    whole: LazyArray
    shape: tuple[int, ...]

    def holds(self, index: Sequence[int]) -> bool:
        return self.whole.holds(index)

    def read(self, box: Box) -> NDArray[Any]:
        return self.whole.read(box)


class Concatenated:
    """Arrays end to end along the one axis in which their shapes differ."""

    def __init__(self, pieces: Sequence[LazyArray], axis: int) -> None:
        self._pieces, self._axis = pieces, axis
        self._starts = [0, *accumulate(piece.shape[axis] for piece in pieces)]
        self.shape = self._with(pieces[0].shape, self._starts[-1])

    def _with(self, entries: Sequence[T], entry: T) -> tuple[T, ...]:
        return (*entries[: self._axis], entry, *entries[self._axis + 1 :])

    def holds(self, index: Sequence[int]) -> bool:
        number = bisect_right(self._starts, at := index[self._axis]) - 1
        return self._pieces[number].holds(self._with(index, at - self._starts[number]))

    def read(self, box: Box) -> NDArray[Any]:
        wanted, parts = box[self._axis], []
        for piece, (start, stop) in zip(self._pieces, pairwise(self._starts), strict=True):
            if inside := range(max(start, wanted.start) - start, min(stop, wanted.stop) - start):
                parts.append(piece.read(self._with(box, inside)))
        return np.concatenate(parts, self._axis)
