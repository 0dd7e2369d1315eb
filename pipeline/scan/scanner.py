"""One window of the filter bank in; every signal in it out, with its frequency and its place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pipeline.conditioning.filter_bank import FilterBank
from pipeline.covariance.sliding_bins import BinnedWindow
from pipeline.covariance.stack import CovarianceStack
from pipeline.estimation.estimator import Estimator, Solution
from pipeline.model.types import Reals
from pipeline.scan.bands import Bands, find_bands, pooled
from pipeline.scan.images import cancel_images
from pipeline.scan.merging import merged
from pipeline.scan.occupancy import coherences, occupied


@dataclass(frozen=True)
class Coverage:
    """What to scan, carrier included: every band centred within `limits_hz`, or fixed channels."""

    limits_hz: tuple[float, float] | None = None
    channels_hz: tuple[float, ...] = ()
    channel_width_hz: float = 0.0


class Scanner:
    def __init__(self, estimator: Estimator, coverage: Coverage) -> None:
        self._estimator, self._coverage = estimator, coverage

    def estimate(
        self, window: BinnedWindow, dead: tuple[int, ...]
    ) -> tuple[Solution, CovarianceStack]:
        """Also the bands' covariances. The window's stack loses its IQ images, in place."""
        if window.mirror_products is not None:
            cancel_images(window.stack.matrices, window.mirror_products, window.bank.bins)
        snapshots = _snapshots(window.bank, window.segments)
        bands = self._bands(window, snapshots)
        if not len(bands):
            return Solution(), window.stack[:0]
        # A signal's errors do not fall with the few extra snapshots that a narrow band's edges add.
        stack = pooled(window.stack, bands, snapshots[-1] / len(window.bank))
        solutions = self._estimator.estimate(stack, dead)
        found = [one for solution in solutions for one in solution.measurements]
        owners = np.repeat(np.arange(len(bands)), [len(one.measurements) for one in solutions])
        measurements = merged(found, owners, bands) if found else []
        return Solution(tuple(measurements), _warnings(solutions)), stack

    def _bands(self, window: BinnedWindow, snapshots: Reals) -> Bands:
        coverage, bank = self._coverage, window.bank

        def in_bins(frequencies_hz: Sequence[float]) -> Reals:
            return (np.sort(frequencies_hz) - bank.frequencies_hz[0]) / bank.resolution_hz

        if coverage.channels_hz:
            width = coverage.channel_width_hz / bank.resolution_hz
            return Bands.fixed(in_bins(coverage.channels_hz), width, len(bank))
        pairs, powers = coherences(window.stack.matrices)
        bands = find_bands(pairs, powers, occupied(pairs, snapshots), snapshots)
        if coverage.limits_hz is None:
            return bands
        low, high = in_bins(coverage.limits_hz)
        return bands[(low <= bands.centre) & (bands.centre < high)]


@lru_cache(maxsize=4)
def _snapshots(bank: FilterBank, segments: int) -> Reals:
    """The independent snapshots in each number of adjacent bins, from none to all."""
    return bank.independent(segments, np.arange(len(bank) + 1))


def _warnings(solutions: Sequence[Solution]) -> tuple[str, ...]:
    """Each once. One that holds for few of the bands is no fault of the whole array."""
    every = [warning for solution in solutions for warning in solution.warnings]
    return tuple(
        warning if 2 * every.count(warning) > len(solutions) else f"For some signals: {warning}"
        for warning in dict.fromkeys(every)
    )
