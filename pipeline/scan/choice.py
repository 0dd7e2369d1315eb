"""Whether a band should be scanned, from a look at its spectrum now and then.

One covariance serves a band whose bins are all alike: empty, or filled by the same sources. So the
scan's own test is applied to what is left of each bin's coherences once their mean is taken away.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipeline.conditioning.filter_bank import BLACKMAN, FilterBank
from pipeline.covariance.blocks import LARGEST_SAMPLE
from pipeline.covariance.gram import as_complex, kernel_for
from pipeline.model.samples import Samples, widened
from pipeline.model.types import Complexes, Reals
from pipeline.scan.occupancy import coherences, inner, occupied, threshold
from pipeline.scan.plan import FEWEST_BINS, SEGMENTS_PER_WINDOW, bins_for

SHORTEST_WINDOW = 2 * FEWEST_BINS * SEGMENTS_PER_WINDOW  # for a scan that nobody asked for
_SEGMENTS = SEGMENTS_PER_WINDOW // 2  # in a look, which thus ends before the first window does
_CHANNELS = 8  # a spectrum's shape shows as well in a few
_FALSE_ALARM = 1e-8  # in one look, so that years of a flat band pass without one
# In windows from one look to the next, which keeps their cost to a few percent. The fractions keep
# the looks from falling in step with a beacon.
_PAUSE_IF_EMPTY, _PAUSE_IF_FLAT = 6.18, 26.18
_DOUBT = 0.05  # the chance that white noise gets a close look before one is due
_ROLL_OFF = 1 / 8  # of the band at either end, where a receiver's filter may weaken any signal


@dataclass
class Choice:
    """What a stream has come to. A scan, once begun, lasts through silence and retunes."""

    next_look: int | None = 0  # in the source's samples; None for no more
    scan_from: int | None = None

    def for_piece(self, first_sample: int) -> "Choice":
        """Of a whole recording's choice: that with which to repeat it from this sample on."""
        if self.scan_from is not None and first_sample > self.scan_from:
            return Choice(None, self.scan_from)
        return Choice(self.scan_from)


class Lookout:
    """Updates `choice`. Where it looks depends only on the samples, not on how they are framed.

    Across a very wide array no two bins are alike. Given `too_wide`, which says whether a share of
    the band needs a wideband fit, it looks instead for a clear signal that does not.
    """

    def __init__(
        self,
        choice: Choice,
        window: int,
        channels: int,
        too_wide: Callable[[float], bool] | None = None,
    ) -> None:
        self._choice, self._window, self._too_wide = choice, window, too_wide
        size = bins_for(window, channels)
        self._bank = FilterBank(size, size, 1.0, taper=BLACKMAN)
        self._length = _SEGMENTS * size
        self._snapshots = self._bank.independent(_SEGMENTS, np.arange(size + 1))
        self._held: list[Samples] = []
        self._start = self._end = self._close_look_due = 0

    def push(self, samples: Samples, first: int) -> tuple[int, Complexes] | None:
        """If these samples settle it for a scan: how many did, and the look that they ended."""
        choice, stop = self._choice, first + len(samples)
        if first != self._end:
            self._held = []
        while choice.next_look is not None and choice.next_look < stop:
            if not self._held:
                self._start = self._end = max(choice.next_look, first)
            end = min(self._start + self._length, stop)
            self._held.append(samples[self._end - first : end - first])
            self._end = end
            if end < self._start + self._length:
                break
            look, self._held = widened(np.concatenate(self._held)), []
            pause = self._pause_after(look)
            if pause is None:
                choice.next_look, choice.scan_from = None, self._start
                return end - first, look
            choice.next_look = self._start + round(pause * self._window)
        return None

    def _pause_after(self, look: Complexes) -> float | None:
        """None if the band is uneven."""
        few = np.ascontiguousarray(look[:, :_CHANNELS])
        # An empty band is far cheaper to tell as a whole, though that misses a faint signal.
        if self._start < self._close_look_due and _is_noise(few):
            return _PAUSE_IF_EMPTY
        self._close_look_due = self._start + int(_PAUSE_IF_FLAT * self._window)
        with np.errstate(all="ignore"):
            spectra = self._bank.spectra(few)
            # A DC offset is no reason to scan.
            means = spectra[len(spectra) // 2].mean(axis=0) / self._bank.dc_gains.max()
            near = np.abs(self._bank.bins) < self._bank.main_lobe
            spectra[near] -= self._bank.dc_gains[near, None, None] * means
            matrices = spectra.transpose(0, 2, 1) @ spectra.conj()
        if not np.isfinite(matrices).all() or not matrices.any():
            return _PAUSE_IF_EMPTY
        pairs, _ = coherences(matrices)
        snapshots = self._snapshots * _steadiness(spectra)
        if self._too_wide:
            narrowest = _narrowest_clear(pairs, snapshots)
            return _PAUSE_IF_EMPTY if self._too_wide(narrowest) else None

        edge = round(_ROLL_OFF * len(pairs))
        mean = pairs[edge:-edge].mean(axis=0)
        strength = float(inner(mean, mean)) + np.finfo(np.float32).tiny
        shares = np.clip(inner(mean, pairs) / strength, 0, 1)
        shares[edge:-edge] = 1
        if occupied(pairs - shares[:, None] * mean, snapshots, _FALSE_ALARM).any():
            return None
        whole = float(self._snapshots[len(pairs) - 2 * edge])
        is_empty = whole * strength < threshold(len(mean), whole, _FALSE_ALARM)
        return _PAUSE_IF_EMPTY if is_empty else _PAUSE_IF_FLAT


def _is_noise(samples: Complexes) -> bool:
    sums = kernel_for(samples.shape[1], len(samples))(samples, None, LARGEST_SAMPLE**2)
    if sums is None:
        return True
    (pairs,), _ = coherences(as_complex(sums)[None])
    return len(samples) * float(inner(pairs, pairs)) < threshold(len(pairs), len(samples), _DOUBT)


def _narrowest_clear(pairs: Complexes, snapshots: Reals) -> float:
    """The share of the band that its narrowest clear signal takes; 1 if there is none."""
    found = occupied(pairs, snapshots, _FALSE_ALARM)
    if not found.any():
        return 1.0
    n, runs = float(snapshots[1]), np.cumsum(~found)
    clear = n * inner(pairs, pairs) > 2 * threshold(pairs.shape[1], n, _FALSE_ALARM)
    return float(np.bincount(runs[found])[runs[found & clear]].min(initial=len(pairs)) / len(pairs))


def _steadiness(spectra: Complexes) -> float:
    """The share of the segments that a typical bin's power is spread over: little, in a burst."""
    sampled = spectra[:: len(spectra) // (2 * FEWEST_BINS)].astype(complex)
    energies = inner(sampled, sampled) + 1e-100
    return float(np.median(energies.mean(axis=1) ** 2 / np.mean(energies**2, axis=1)))
