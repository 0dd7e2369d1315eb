"""The covariance of a sliding window."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.covariance.blocks import (
    LARGEST_SAMPLE,
    SINGLE_PRECISION_TERMS,
    Block,
    SlidingSum,
    blocks_held,
    next_cut,
)
from pipeline.covariance.gram import Sums, as_complex, channel_sums, kernel_for
from pipeline.errors import ArraylocError
from pipeline.limits import MAX_WINDOW_BYTES, usual_snapshots
from pipeline.model.samples import Samples, components
from pipeline.model.types import Complexes

_CHUNKS_PER_SUM = 16  # after which single-precision sums move to the block's own precision
_BLOCK_OVERHEAD_BYTES = 400
# The mean of fewer snapshots than this is mostly the signal.
FEWEST_FOR_MEAN = 16


@dataclass(eq=False, slots=True)
class Window:
    """Snapshots [start, end), of which `snapshots` were usable."""

    start: int
    end: int
    snapshots: int
    covariance: Complexes  # lower triangle
    offsets: Complexes | None = None  # (M,), the mean that was removed


@dataclass(eq=False, slots=True)
class _OpenBlock:
    start: int
    chunks: int = 0
    snapshots: int = 0
    sums: Sums | None = None
    total: Complexes | float = 0.0


class SlidingCovariance:
    """Windows end at `window`, `window + hop`, ..., bit for bit the same for any frame size."""

    def __init__(self, channels: int, window: int, hop: int, remove_mean: bool = False) -> None:
        self.window, self.hop = window, hop
        self.skipped = 0
        self._chunk = usual_snapshots(channels)
        self._accumulate = kernel_for(channels, min(window, hop, self._chunk))
        long_sum = window > SINGLE_PRECISION_TERMS * min(hop, _CHUNKS_PER_SUM * self._chunk)
        self._dtype = np.dtype(np.complex128 if long_sum else np.complex64)
        needed = blocks_held(window, hop) * (
            channels**2 * self._dtype.itemsize + _BLOCK_OVERHEAD_BYTES
        )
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
        self._cut = next_cut(self._position, self.window, self.hop)
        self._staged = 0
        self._open: _OpenBlock | None = None
        self._block: Block | None = None
        self._blocks = SlidingSum()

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

    def _end_block(self) -> Iterator[Window]:
        self._cut = next_cut(self._position, self.window, self.hop)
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
        sums = self._accumulate(chunk, block.sums, LARGEST_SAMPLE**2)
        if sums is None:
            good = np.all(np.abs(chunk.view(np.float32)) < LARGEST_SAMPLE, axis=1)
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
        block = Block(ending.start, ending.snapshots, products, total)
        self._open, self._block = None, self._block.extend(block) if self._block else block

    def _window(self, start: int, block: Block | None) -> Iterator[Window]:
        if block is None:
            return
        share = 1 / max(block.snapshots, 1)
        covariance = np.multiply(block.products, share, out=block.products)
        mean = None
        if block.total is not None and block.snapshots >= FEWEST_FOR_MEAN:
            mean = block.total * share
            covariance -= mean[:, None] * mean.conj()
        yield Window(start, self._position, block.snapshots, covariance, mean)
