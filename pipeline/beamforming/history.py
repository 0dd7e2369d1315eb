"""The latest samples, kept as the blocks they came in, so that nothing is copied."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from pipeline.model.samples import Samples, widened
from pipeline.model.types import Complexes


class RecentSamples:
    """Consecutive snapshots [start, end)."""

    def __init__(self, start: int = 0) -> None:
        self.start = self.end = start
        self._blocks: deque[Samples] = deque()

    def append(self, samples: Samples) -> None:
        self._blocks.append(samples)
        self.end += len(samples)

    def forget(self, before: int) -> None:
        while self._blocks and self.start + len(self._blocks[0]) <= before:
            self.start += len(self._blocks.popleft())

    def pieces(self, start: int, end: int) -> Iterator[tuple[slice, Complexes]]:
        """What is held of [start, end), each piece with its place in that range."""
        last = self.end
        for block in reversed(self._blocks):  # The oldest are kept only for a new track.
            if last <= start:
                return
            first = last - len(block)
            low, high, last = max(start, first), min(end, last), first
            if low < high:
                yield slice(low - start, high - start), widened(block[low - first : high - first])

    def channels(self, start: int, end: int, count: int) -> Complexes:
        """A copy (channels, snapshots), with zeros for what is not held or is not a number."""
        rows = np.zeros((count, end - start), np.complex64)
        for where, piece in self.pieces(start, end):
            rows[:, where] = piece.T
        return silence_bad(rows)


def silence_bad(samples: Complexes) -> Complexes:
    flat = samples.reshape(-1)
    if not np.isfinite(np.vdot(flat, flat)):
        samples[~np.isfinite(samples)] = 0
    return samples
