"""The covariance of a sliding window.

The stream is cut wherever a window starts or ends, and each block is multiplied once. A window is
the sum of its blocks, kept in two stacks so that it costs three additions a hop and nothing is
ever subtracted: rounding cannot build up, and a burst leaves no trace once its block has gone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.covariance.gram import Sums, as_complex, channel_sums, kernel_for
from pipeline.errors import ArraylocError
from pipeline.limits import MAX_WINDOW_BYTES, usual_snapshots
from pipeline.model.samples import Samples, components
from pipeline.model.types import Complexes

ENDLESS = 2**62  # a window that only the end of the stream closes

_CHUNKS_PER_SUM = 16  # after which single-precision sums move to the block's own precision
_SINGLE_PRECISION_TERMS = 64
_BLOCK_OVERHEAD_BYTES = 400
# Beyond this, sums of squares would overflow single precision.
_LARGEST_SAMPLE = 1e12
# The mean of fewer snapshots than this is mostly the signal.
_FEWEST_FOR_MEAN = 16


@dataclass(frozen=True, eq=False)
class Window:
    """Snapshots [start, end), of which `snapshots` were usable."""

    start: int
    end: int
    snapshots: int
    covariance: Complexes  # lower triangle


@dataclass(eq=False, slots=True)
class _Block:
    start: int
    snapshots: int
    products: Complexes
    total: Complexes | None

    def copy(self) -> "_Block":
        return _Block(self.start, self.snapshots, self.products.copy("F"), self.total)

    def extend(self, later: "_Block | None") -> "_Block":
        """In place, because at hundreds of antennas a fresh array costs as much as the sum."""
        if later:
            self.snapshots += later.snapshots
            self.products += later.products
            if self.total is not None and later.total is not None:
                self.total = self.total + later.total
        return self


@dataclass(eq=False, slots=True)
class _OpenBlock:
    start: int
    chunks: int = 0
    snapshots: int = 0
    sums: Sums | None = None
    total: Complexes | float = 0.0


class _SlidingSum:
    def __init__(self) -> None:
        self._older: list[_Block] = []  # each is summed with the younger ones beneath it
        self._newer: list[_Block] = []
        self._newer_sum: _Block | None = None

    def append(self, block: _Block) -> None:
        self._newer.append(block)
        self._newer_sum = self._newer_sum.extend(block) if self._newer_sum else block.copy()

    def since(self, start: int) -> _Block | None:
        """The sum of the blocks from `start` on, for the caller to keep. Starts must rise."""
        while self._older and self._older[-1].start < start:
            self._older.pop()
        if not self._older and self._newer and self._newer[0].start < start:
            later = None
            while self._newer and self._newer[-1].start >= start:
                later = self._newer.pop().extend(later)
                self._older.append(later)
            self._newer, self._newer_sum = [], None
        if not self._older:
            return self._newer_sum and self._newer_sum.copy()
        # The next window starts later, so this one may use up the oldest sum.
        return self._older.pop().extend(self._newer_sum)


class SlidingCovariance:
    """Windows end at `window`, `window + hop`, ..., bit for bit the same for any frame size."""

    def __init__(self, channels: int, window: int, hop: int, remove_mean: bool = False) -> None:
        self.window, self.hop = window, hop
        self.skipped = 0
        self._chunk = usual_snapshots(channels)
        self._accumulate = kernel_for(channels, min(window, hop, self._chunk))
        long_sum = window > _SINGLE_PRECISION_TERMS * min(hop, _CHUNKS_PER_SUM * self._chunk)
        self._dtype = np.dtype(np.complex128 if long_sum else np.complex64)
        blocks = (window // hop + 1) * (2 if window % hop else 1)
        needed = blocks * (channels**2 * self._dtype.itemsize + _BLOCK_OVERHEAD_BYTES)
        if needed > MAX_WINDOW_BYTES:
            raise ArraylocError(
                f"A window of {window} snapshots with a hop of {hop} needs {needed / 2**30:.1f} "
                f"GiB at {channels} channels, and the limit is {MAX_WINDOW_BYTES >> 30} GiB. "
                "Raise --hop or lower --window."
            )
        self._removes_mean = remove_mean
        self._staging = np.empty((self._chunk, channels), np.complex64)
        self.restart(0)

    def restart(self, index: int) -> None:
        """Forget all snapshots. The next one pushed has this index."""
        self._first = self._position = index
        self._cut = self._next_cut()
        self._staged = 0
        self._open: _OpenBlock | None = None
        self._block: _Block | None = None
        self._blocks = _SlidingSum()

    def push(self, samples: Samples) -> Iterator[Window]:
        """Take the next snapshots, and yield each window that they complete."""
        while len(samples):
            # Chunks lie where a file's frames do, which saves copying them.
            size = min(self._cut - self._position, self._chunk - self._position % self._chunk)
            chunk, samples = self._take(samples, size)
            if chunk is None:
                return
            self._add(chunk)
            if self._position == self._cut:
                yield from self._end_block()
            elif self._open and self._open.chunks == _CHUNKS_PER_SUM:
                self._close(self._open)

    def _next_cut(self) -> int:
        """Where a window next starts or ends."""
        position, hop = self._position, self.hop
        to_end = max(self.window - position, (self.window - position - 1) % hop + 1)
        return position + min(to_end, hop - position % hop)

    def _end_block(self) -> Iterator[Window]:
        self._cut = self._next_cut()
        if self._open:
            self._close(self._open)
        if self._block:
            self._blocks.append(self._block)
            self._block = None
        start = self._position - self.window
        if start >= self._first and start % self.hop == 0:
            yield from self._window(start, self._blocks.since(start))

    def remainder(self) -> Iterator[Window]:
        """What a stream that ends before its first window has brought."""
        if self._staged:
            self._add(self._staging[: self._staged])
            self._staged = 0
        if self._open:
            self._close(self._open)
        blocks = self._blocks.since(self._first)
        whole = blocks.extend(self._block) if blocks else self._block
        yield from self._window(self._first, whole)

    def _take(self, samples: Samples, size: int) -> tuple[Complexes | None, Samples]:
        """A chunk of exactly `size`, if there is one yet, and the samples left over."""
        if not self._staged and len(samples) >= size and not samples.dtype.names:
            return samples[:size], samples[size:]
        taken = min(size - self._staged, len(samples))
        # Integers are widened by this copy, a chunk at a time, and so stay in the cache.
        components(self._staging)[self._staged : self._staged + taken] = components(samples)[:taken]
        self._staged = (self._staged + taken) % size
        return (None if self._staged else self._staging[:size]), samples[taken:]

    def _add(self, chunk: Complexes) -> None:
        start, usable = self._position, len(chunk)
        self._position += usable
        if start % self.hop >= self.window:
            return
        self._open = block = self._open or _OpenBlock(start)
        sums = self._accumulate(chunk, block.sums, _LARGEST_SAMPLE**2)
        if sums is None:
            good = np.all(np.abs(chunk.view(np.float32)) < _LARGEST_SAMPLE, axis=1)
            chunk = np.where(good[:, None], chunk, np.complex64(0))
            sums, usable = self._accumulate(chunk, block.sums, math.inf), int(good.sum())
            self.skipped += len(chunk) - usable
        block.sums, block.chunks, block.snapshots = sums, block.chunks + 1, block.snapshots + usable
        if self._removes_mean:
            block.total = block.total + channel_sums(chunk)

    def _close(self, ending: _OpenBlock) -> None:
        assert ending.sums is not None
        total = None
        if isinstance(ending.total, np.ndarray):
            total = ending.total.astype(self._dtype, copy=False)
        products = as_complex(ending.sums).astype(self._dtype, copy=False)
        block = _Block(ending.start, ending.snapshots, products, total)
        self._open, self._block = None, self._block.extend(block) if self._block else block

    def _window(self, start: int, block: _Block | None) -> Iterator[Window]:
        if block is None:
            return
        share = 1 / max(block.snapshots, 1)
        covariance = np.multiply(block.products, share, out=block.products)
        if block.total is not None and block.snapshots >= _FEWEST_FOR_MEAN:
            mean = block.total * share
            covariance -= mean[:, None] * mean.conj()
        yield Window(start, self._position, block.snapshots, covariance)
