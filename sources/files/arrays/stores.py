"""Snapshots out of an array of any shape, once it is known what each axis holds."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pipeline.model.types import Complexes
from sources.files.arrays.lazy import Box, LazyArray, as_complex
from sources.files.segments import Store

# I0, Q0, I1, Q1, …; or I0, I1, …, Q0, Q1, …; or a row of I followed by a row of Q.
Pairing = Literal["interleaved", "halves", "rows"]

_AHEAD_VALUES = 2**21


class ArrayStore:
    """Time runs through the packets in turn. An `iq` axis gives interleaved real channels."""

    scattered = True  # Longer frames cost a plain matrix nothing.

    def __init__(self, array: LazyArray, roles: Sequence[str]) -> None:
        def axes(*wanted: str) -> list[int]:
            return [axis for name in wanted for axis, role in enumerate(roles) if role == name]

        self._array, shape = array, array.shape
        self._time_axes = [axis for axis in axes("packet", "sample") if shape[axis] != 1]
        self._order = axes("packet", "sample", "channel", "iq")
        self._time_sizes = [shape[axis] for axis in self._time_axes]
        self.channels = math.prod(shape[axis] for axis in axes("channel", "iq"))
        self.declared = math.prod(self._time_sizes)
        self.snapshots = self._whole_snapshots()
        self._next: int | None = None
        self._ahead = 0, np.empty((0, 0), np.complex64)

    def _whole_snapshots(self) -> int:
        last = [size - 1 for size in self._array.shape]
        if not self._time_axes or not self.declared:
            return self.declared * self._array.holds(last)
        axis, size = self._time_axes[0], self._time_sizes[0]

        def is_cut(at: int) -> bool:
            return not self._array.holds([*last[:axis], at, *last[axis + 1 :]])

        return bisect_left(range(size), True, key=is_cut) * (self.declared // size)

    def read(self, start: int, count: int) -> Complexes:
        """A packet may be strewn through the whole file, so many are fetched in one pass."""
        follows, self._next = start == self._next, start + count
        first, ahead = self._ahead
        if not first <= start <= start + count <= first + len(ahead):
            if len(self._time_axes) < 2 or not follows:
                return self._fetch(start, count)
            most = max(count, _AHEAD_VALUES // self.channels)
            first, ahead = self._ahead = (
                start,
                self._fetch(start, min(most, self.snapshots - start)),
            )
        return ahead[start - first :][:count].copy()

    def _fetch(self, start: int, count: int) -> Complexes:
        pieces = []
        for times in _boxes(self._time_sizes, start, start + count):
            wanted = dict(zip(self._time_axes, times, strict=True))
            box = tuple(wanted.get(a, range(size)) for a, size in enumerate(self._array.shape))
            values = self._array.read(box).transpose(self._order)
            # Doubles beyond single precision become infinite, and are then skipped like NaN.
            with np.errstate(over="ignore", invalid="ignore"):
                pieces.append(np.ascontiguousarray(values, np.complex64).reshape(-1, self.channels))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def _boxes(sizes: Sequence[int], start: int, stop: int) -> Iterator[Box]:
    """The boxes that cover the flat indices from `start` to `stop` of a grid, in order."""
    if not sizes:
        yield ()
        return
    inner = math.prod(sizes[1:])
    while start < stop:
        outer, offset = divmod(start, inner)
        if not offset and (whole := (stop - start) // inner):
            yield (range(outer, outer + whole), *map(range, sizes[1:]))
            start += whole * inner
        else:
            end = min(inner, offset + stop - start)
            yield from ((range(outer, outer + 1), *box) for box in _boxes(sizes[1:], offset, end))
            start += end - offset


@dataclass(frozen=True)
class Paired:
    """Complex samples from a store of their real parts."""

    parts: Store
    pairing: Pairing

    @property
    def channels(self) -> int:
        return self.parts.channels // (1 if self.pairing == "rows" else 2)

    @property
    def snapshots(self) -> int:
        return self.parts.snapshots // (2 if self.pairing == "rows" else 1)

    @property
    def scattered(self) -> bool:
        return self.parts.scattered

    def read(self, start: int, count: int) -> Complexes:
        if self.pairing == "rows":
            rows = self.parts.read(2 * start, 2 * count).real
            return as_complex(rows[::2], rows[1::2])
        columns = self.parts.read(start, count).real
        if self.pairing == "halves":
            return as_complex(*np.hsplit(columns, 2))
        return as_complex(columns[:, ::2], columns[:, 1::2])
