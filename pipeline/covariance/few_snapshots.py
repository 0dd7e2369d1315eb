"""Sliding windows of fewer snapshots than channels, which are smaller than their covariance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.covariance.blocks import ENDLESS, LARGEST_SAMPLE
from pipeline.covariance.sliding import FEWEST_FOR_MEAN, SlidingCovariance, Window
from pipeline.covariance.stack import CovarianceStack
from pipeline.model.samples import Samples, widened
from pipeline.model.types import Complexes, Mask, Reals

# Up to this many channels, following the subspace of a sliding covariance is the quicker.
_MOST_FOR_COVARIANCE = 256


def suits_snapshots(channels: int, window: int) -> bool:
    return channels > _MOST_FOR_COVARIANCE and (window < channels or window == ENDLESS)


@dataclass(frozen=True, eq=False)
class SnapshotWindow:
    """The usable ones among the snapshots [start, end)."""

    start: int
    end: int
    samples: Complexes
    offsets: Complexes | None  # (M,), the mean that was removed


@dataclass(frozen=True, eq=False)
class Snapshots:
    """What stands in for a `CovarianceStack` of one band."""

    samples: Complexes  # (N, M)
    frequency_hz: float
    bandwidth_hz: float | None

    def powers(self) -> Reals:
        parts = self.samples.view(np.float32)
        return np.einsum("nm,nm->m", parts, parts).reshape(-1, 2).sum(1) / max(len(parts), 1)

    def as_stack(self) -> CovarianceStack:
        count = max(len(self.samples), 1)
        matrix = self.samples.T @ (self.samples.conj() / np.float32(count))
        return CovarianceStack.of_one(matrix, self.frequency_hz, count, self.bandwidth_hz)


class SlidingSnapshots:
    """As `SlidingCovariance`, to which an endless window turns once it outgrows its channels."""

    def __init__(self, channels: int, window: int, hop: int, remove_mean: bool = False) -> None:
        self.window, self.hop = window, hop
        self._channels, self._removes_mean, self._skipped = channels, remove_mean, 0
        self._sums: SlidingCovariance | None = None
        self.restart(0)

    @property
    def skipped(self) -> int:
        return self._sums.skipped if self._sums else self._skipped

    def restart(self, index: int) -> None:
        """Forget all snapshots. The next one pushed has this index."""
        self._held: Complexes = np.empty((0, self._channels), np.complex64)
        self._first, self._sums = index, None
        self._next_start = -(-index // self.hop) * self.hop

    def push(self, samples: Samples) -> Iterator[SnapshotWindow | Window]:
        """Take the next snapshots, and yield each window that they complete."""
        outgrown = self.window == ENDLESS and len(self._held) + len(samples) >= self._channels
        if outgrown and not self._sums:
            self._sums = SlidingCovariance(self._channels, ENDLESS, ENDLESS, self._removes_mean)
            self._sums.restart(self._first)
            yield from self._sums.push(self._held)
        if self._sums:
            yield from self._sums.push(samples)
            return
        fresh = widened(samples)
        self._skipped += len(fresh) - int(_usable(fresh).sum())
        self._held = np.concatenate([self._held, fresh])
        while self._next_start + self.window <= self._first + len(self._held):
            unwanted = self._next_start - self._first
            self._first, self._held = self._next_start, self._held[unwanted:]
            self._next_start += self.hop
            yield self._window(self._held[: self.window])
        if self.window < self.hop:  # what lies between windows is not kept
            unwanted = min(self._next_start - self._first, len(self._held))
            self._first, self._held = self._first + unwanted, self._held[unwanted:]

    def remainder(self) -> Iterator[SnapshotWindow | Window]:
        """What a stream that ends before its first window has brought."""
        if self._sums:
            yield from self._sums.remainder()
        elif len(self._held):
            yield self._window(self._held)

    def _window(self, samples: Complexes) -> SnapshotWindow:
        usable, offsets = samples[_usable(samples)], None
        if self._removes_mean and len(usable) >= FEWEST_FOR_MEAN:
            offsets = usable.mean(axis=0)
            usable -= offsets
        return SnapshotWindow(self._first, self._first + len(samples), usable, offsets)


def _usable(samples: Complexes) -> Mask:
    return np.all(np.abs(samples.view(np.float32)) < LARGEST_SAMPLE, axis=1)
