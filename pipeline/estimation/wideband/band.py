"""One window's bins, with what the fit must know of the filter bank that made them."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from scipy.ndimage import convolve1d

from pipeline.conditioning.filter_bank import FilterBank
from pipeline.covariance.stack import CovarianceStack
from pipeline.model.types import Complexes, Indices, Reals

_LEAK_BINS, _STEPS_IN_BIN = 12, 8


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
        return np.add.reduceat(self.weights, self._edges[:-1])

    @cached_property
    def subband_frequencies_hz(self) -> Reals:
        return self.pooled(self.frequencies_hz)

    def pooled(self, values: Reals) -> Reals:
        """The mean of values (F, ...) in each subband."""
        return (np.add.reduceat(values, self._edges[:-1]).T / self.subband_sizes).T

    @property
    def bin_variance_hz2(self) -> float:
        """The second moment of a bin's frequency response."""
        return float(_leakage(self.bank).sum())

    def off_centre(self, powers: Reals) -> Reals:
        """The power (F, K) that each bin hears, times its squared distance from the bin's centre.

        To first order this part arrives with the response's slope by frequency, not the response.
        """
        return convolve1d(powers, _leakage(self.bank), axis=0, mode="nearest")

    @cached_property
    def _edges(self) -> Indices:
        count = min(self.subband_count, len(self.stack))
        return np.linspace(0, len(self.stack), count + 1).round().astype(np.intp)


@lru_cache(maxsize=4)
def _leakage(bank: FilterBank) -> Reals:
    """The second moment, in Hz², of a bin's frequency response over each of its neighbours."""
    steps = _STEPS_IN_BIN * (2 * _LEAK_BINS + 1)
    offsets = (np.arange(steps) + 0.5 - steps / 2) / _STEPS_IN_BIN
    waves = np.exp(2j * math.pi / bank.size * np.outer(offsets, np.arange(bank.size)))
    gains = np.abs(waves @ bank.taper) ** 2 * (np.abs(offsets) < bank.size / 2)
    moments = gains / gains.sum() * (offsets * bank.resolution_hz) ** 2
    return moments.reshape(-1, _STEPS_IN_BIN).sum(axis=1)
