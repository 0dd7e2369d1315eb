"""One window's bins, with what the fit must know of the filter bank that made them."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
import scipy

from pipeline.conditioning.filter_bank import FilterBank
from pipeline.covariance.stack import CovarianceStack
from pipeline.model.types import Complexes, Indices, Reals

_LEAK_BINS, _STEPS_IN_BIN = 48, 7
_SKIRT_FALL = 1.3  # from bin to bin
_UNEVENNESS = 10.0  # between bins, up to which their leakage cancels


@dataclass(frozen=True, eq=False)
class Band:
    """Consecutive bins. Tests and searches pool them into `subband_count` runs."""

    stack: CovarianceStack
    bank: FilterBank
    share: float  # of a bin's snapshots that its neighbours do not repeat
    subband_count: int

    @property
    def matrices(self) -> Complexes:
        return self.stack.matrices

    @property
    def frequencies_hz(self) -> Reals:
        return self.stack.frequencies_hz

    @cached_property
    def diagonals(self) -> Reals:
        return self.matrices.diagonal(axis1=1, axis2=2).real.astype(float)

    @cached_property
    def weights(self) -> Reals:
        """Each bin's snapshots in a sum over bins."""
        return self.share * self.stack.snapshots

    @cached_property
    def subbands(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(self._edges.tolist())]

    @cached_property
    def subband_sizes(self) -> Indices:
        return np.diff(self._edges)

    @cached_property
    def subband_weights(self) -> Reals:
        return self.summed(self.weights)

    @cached_property
    def subband_frequencies_hz(self) -> Reals:
        return self.pooled(self.frequencies_hz)

    def summed(self, values: Reals) -> Reals:
        """The sum of values (F, ...) in each subband."""
        return np.add.reduceat(values, self._edges[:-1])

    def pooled(self, values: Reals) -> Reals:
        """The mean of values (F, ...) in each subband."""
        return (self.summed(values).T / self.subband_sizes).T

    @property
    def bin_variance_hz2(self) -> float:
        """The second moment of a bin's frequency response."""
        return float(_leakage(self.bank)[1].sum())

    @cached_property
    def stray_levels(self) -> Reals:
        """The mean power in each bin that has leaked from much stronger bins, far away.

        It bears their frequency, not its own, as in a receiver's stop band or beside a carrier.
        A steep fall from either end is the skirt of something outside, and all of it is leakage.
        """
        skirts, levels = _leakage(self.bank)[0], self.diagonals.mean(axis=1)
        leaked = scipy.ndimage.convolve1d(levels, skirts, mode="constant")
        strays = np.maximum(leaked - _UNEVENNESS * skirts.sum() * levels, 0)
        for inward in (slice(None), slice(None, None, -1)):
            run = levels[inward]
            foot = int(np.argmin(np.append(run[:-1] > _SKIRT_FALL * run[1:], False)))
            if run[0] > _UNEVENNESS * run[foot]:
                strays[inward][: 2 * foot] = run[: 2 * foot]
        return strays

    def off_centre(self, powers: Reals) -> Reals:
        """The power (F, K) that each bin hears, times its squared distance from the bin's centre.

        To first order this part arrives with the response's slope by frequency, not the response.
        """
        return scipy.ndimage.convolve1d(powers, _leakage(self.bank)[1], axis=0, mode="nearest")

    @cached_property
    def _edges(self) -> Indices:
        count = min(self.subband_count, len(self.stack))
        return np.linspace(0, len(self.stack), count + 1).round().astype(np.intp)


@lru_cache(maxsize=4)
def _leakage(bank: FilterBank) -> tuple[Reals, Reals]:
    """Over each neighbour: a bin's response beyond its main lobe, and its second moment in Hz²."""
    reach = min(_LEAK_BINS, (bank.size - 1) // 2)
    steps = np.arange(_STEPS_IN_BIN * (2 * reach + 1))
    steps -= len(steps) // 2
    gains = np.abs(scipy.fft.fft(bank.taper, _STEPS_IN_BIN * bank.size))[steps] ** 2
    gains, offsets = gains / gains.sum(), steps / _STEPS_IN_BIN
    parts = gains * (np.abs(offsets) > bank.main_lobe), gains * (offsets * bank.resolution_hz) ** 2
    skirts, moments = (part.reshape(-1, _STEPS_IN_BIN).sum(axis=1) for part in parts)
    return skirts, moments
