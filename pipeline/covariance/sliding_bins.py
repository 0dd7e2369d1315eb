"""The covariance of each bin of a filter bank, over a sliding window."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.conditioning.filter_bank import FilterBank
from pipeline.covariance.blocks import (
    ENDLESS,
    LARGEST_SAMPLE,
    SINGLE_PRECISION_TERMS,
    Block,
    SlidingSum,
    blocks_held,
    next_cut,
)
from pipeline.covariance.stack import CovarianceStack
from pipeline.errors import ArraylocError
from pipeline.limits import MAX_WINDOW_BYTES, SAMPLE_BYTES
from pipeline.model.samples import Samples, components
from pipeline.model.types import Complexes

_CHUNK_VALUES = 2**18  # transformed at a time, so that they stay in the cache
_KEPT_FOR_SCAN = 256  # segments
_FEWEST_FOR_MEAN = 4  # segments; the mean of fewer is mostly the signal


@dataclass(frozen=True, eq=False)
class BinnedWindow:
    """Samples [start, end), in which `segments` of the bank's were usable."""

    start: int
    end: int
    segments: int
    stack: CovarianceStack  # whole matrices; each slice's snapshots are right for it alone
    bank: FilterBank
    offsets: Complexes | None = None  # (M,), the DC that was removed from the stack
    spectra: Complexes | None = None  # (F, segments, M), if kept; unusable segments are zero
    mirror_products: Complexes | None = None  # (K, M, M), if kept: Y(k) Y(-k)ᵀ from k = 1


class SlidingBins:
    """`window` and `hop` count segments. The windows are the same for any frame size and start.

    Segments start `lag` samples late, which is less than a step. With `keep_spectra`, a window also
    carries its latest spectra, as many as memory allows. `for_scan` gives it the mirror products,
    and the latest spectra of the first channel alone.
    """

    def __init__(
        self,
        bank: FilterBank,
        channels: int,
        window: int,
        hop: int,
        remove_mean: bool = False,
        keep_spectra: bool = False,
        for_scan: bool = False,
        lag: int = 0,
    ) -> None:
        self.bank, self.window, self.hop, self.lag = bank, window, hop, lag
        self.skipped = 0
        # A product of fewer segments than channels would cost less than adding it to the sum.
        self._chunk = max(_CHUNK_VALUES // (bank.size * channels), channels)
        long_sum = window > SINGLE_PRECISION_TERMS * min(hop, self._chunk)
        self._dtype = np.dtype(np.complex128 if long_sum else np.complex64)
        needed = blocks_held(window, hop) * len(bank) * channels**2 * self._dtype.itemsize
        needed += needed // 2 if for_scan else 0
        if needed > MAX_WINDOW_BYTES:
            raise ArraylocError(
                f"{len(bank)} bins need {needed / 2**30:.1f} GiB at {channels} channels with this "
                f"window and hop, and the limit is {MAX_WINDOW_BYTES >> 30} GiB. Raise "
                "--resolution or --hop, or give --narrowband."
            )
        near_dc = np.flatnonzero(np.abs(bank.bins) < bank.main_lobe)
        self._near_dc = near_dc if remove_mean and len(near_dc) else None
        room = MAX_WINDOW_BYTES // 4 // (len(bank) * channels * SAMPLE_BYTES)
        self._most_kept = min(window, room, room if keep_spectra else for_scan * _KEPT_FOR_SCAN)
        self.keeps_spectra = keep_spectra
        self._mirrored = max(0, min(-bank.bins[0], bank.bins[-1])) if for_scan else 0
        self._staging = np.empty((bank.span(self._chunk), channels), np.complex64)
        self.restart(0)

    def restart(self, sample: int) -> None:
        """Forget all samples. The next one pushed has this index."""
        self._first = self._position = -((self.lag - sample) // self.bank.step)
        self._cut = next_cut(self._position, self.window, self.hop)
        self._block: Block | None = None
        self._blocks = SlidingSum()
        self._kept: deque[Complexes] = deque()
        self._staged, self._to_skip = 0, (self.lag - sample) % self.bank.step

    def bridge(self) -> None:
        """Go on after a gap: the sums stay, but no segment spans it."""
        self._add_staged()
        self._staged = 0

    def push(self, samples: Samples) -> Iterator[BinnedWindow]:
        """Take the next samples, and yield each window that they complete."""
        skipped = min(self._to_skip, len(samples))
        self._to_skip, samples = self._to_skip - skipped, samples[skipped:]
        while len(samples):
            wanted = self.bank.span(min(self._cut - self._position, self._chunk)) - self._staged
            part, samples = components(samples[:wanted]), samples[wanted:]
            components(self._staging)[self._staged : self._staged + len(part)] = part
            self._staged += len(part)
            if len(part) == wanted:
                self._add_staged()
                if self._position == self._cut:
                    yield from self._end_block()

    def remainder(self) -> Iterator[BinnedWindow]:
        """What a stream that ends before its first window has brought."""
        self._add_staged()
        blocks = self._blocks.since(self._first)
        yield from self._window(self._first, blocks.extend(self._block) if blocks else self._block)

    def _add_staged(self) -> None:
        segments = (self._staged - self.bank.size) // self.bank.step + 1
        if segments < 1:
            return
        if self._position % self.hop < self.window:
            block = self._multiply(self._staging[: self._staged], segments)
            self._block = self._block.extend(block) if self._block else block
        self._position += segments
        used = segments * self.bank.step
        self._staging[: self._staged - used] = self._staging[used : self._staged]
        self._staged -= used

    def _multiply(self, samples: Complexes, segments: int) -> Block:
        parts = samples.view(np.float32).ravel()
        with np.errstate(invalid="ignore", over="ignore"):
            spectra, usable = self.bank.spectra(samples), segments
            if not parts @ parts < LARGEST_SAMPLE**2:
                good = np.all(np.abs(spectra) < LARGEST_SAMPLE, axis=(0, 2))
                spectra[:, ~good], usable = 0, int(good.sum())
        self.skipped += (segments - usable) * self.bank.step
        if self._most_kept:
            self._kept.append(spectra if self.keeps_spectra else spectra[:, :, :1].copy())
            while sum(one.shape[1] for one in self._kept) >= self._most_kept + len(
                self._kept[0][0]
            ):
                self._kept.popleft()
        products = (spectra.transpose(0, 2, 1) @ spectra.conj()).astype(self._dtype, copy=False)
        total = None if self._near_dc is None else spectra[self._near_dc].sum(1, dtype=complex)
        return Block(self._position, usable, products, total, self._mirror_products(spectra))

    def _mirror_products(self, spectra: Complexes) -> Complexes | None:
        if not self._mirrored:
            return None
        centre, sides = -self.bank.bins[0], self._mirrored
        above, below = spectra[centre + 1 :][:sides], spectra[centre - 1 :: -1][:sides]
        return (above.transpose(0, 2, 1) @ below).astype(self._dtype, copy=False)

    def _end_block(self) -> Iterator[BinnedWindow]:
        self._cut = next_cut(self._position, self.window, self.hop)
        block, self._block = self._block, None
        if self.window <= self.hop < ENDLESS:  # the block is the window, and needs no copy
            if block and block.start % self.hop == 0:
                yield from self._window(block.start, block)
            return
        if block:
            self._blocks.append(block)
        start = self._position - self.window
        if start >= self._first and start % self.hop == 0:
            yield from self._window(start, self._blocks.since(start))

    def _window(self, start: int, block: Block | None) -> Iterator[BinnedWindow]:
        if block is None:
            return
        bank, share, offsets, spectra = self.bank, 1 / max(block.snapshots, 1), None, None
        matrices = np.multiply(block.products, share, out=block.products)
        if self._kept:
            spectra = np.concatenate(self._kept, axis=1)[:, -self._most_kept :]
        if block.total is not None and block.snapshots >= _FEWEST_FOR_MEAN:
            offsets = self._remove_dc(matrices, block.total * share)
        snapshots = np.full(len(bank), bank.independent(block.snapshots))
        widths = np.full(len(bank), bank.resolution_hz)
        stack = CovarianceStack(matrices, bank.frequencies_hz, snapshots, widths)
        first = self.lag + start * bank.step
        end = first + bank.span(self._position - start)
        mirrors = None if block.mirror_products is None else block.mirror_products * share
        yield BinnedWindow(first, end, block.snapshots, stack, bank, offsets, spectra, mirrors)

    def _remove_dc(self, matrices: Complexes, means: Complexes) -> Complexes:
        """Take out the constant that best explains the mean spectra of the bins around zero."""
        gains = self.bank.dc_gains[self._near_dc]
        offsets = gains.conj() @ means / np.vdot(gains, gains)
        rest = means - gains[:, None] * offsets
        matrices[self._near_dc] += _outer(rest) - _outer(means)
        return offsets


def _outer(rows: Complexes) -> Complexes:
    return rows[:, :, None] * rows[:, None].conj()
