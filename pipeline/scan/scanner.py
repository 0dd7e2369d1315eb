"""One window of the filter bank in; every signal in it out, with its frequency and its place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pipeline.conditioning.filter_bank import FilterBank
from pipeline.covariance.sliding_bins import BinnedWindow
from pipeline.covariance.stack import CovarianceStack
from pipeline.estimation.estimator import Estimator, Solution
from pipeline.estimation.results import Measurement
from pipeline.estimation.settings import EstimatorSettings
from pipeline.model.response import Response
from pipeline.model.types import Complexes, Reals
from pipeline.scan.bands import Bands, find_bands, pooled
from pipeline.scan.images import cancel_images
from pipeline.scan.merging import merged
from pipeline.scan.occupancy import DYNAMIC_RANGE, coherences, inner, occupied
from pipeline.scan.spill import widened, without_spill
from pipeline.scan.wide_bands import WideBands

_SQUINT_WARNING = (
    "The signal is too wide for one covariance on this array, and may smear into several. Give "
    "--method auto, which fits it across frequency."
)


@dataclass(frozen=True)
class ScanLimits:
    """What to scan, carrier included: every band centred within `limits_hz`, or fixed channels."""

    limits_hz: tuple[float, float] | None = None
    channels_hz: tuple[float, ...] = ()
    channel_width_hz: float = 0.0


class Scanner:
    def __init__(
        self,
        response: Response,
        frequency_hz: float,
        settings: EstimatorSettings,
        limits: ScanLimits,
        has_delays: bool = True,
    ) -> None:
        self._wide = WideBands(response, settings) if has_delays else None
        self._response, self._settings, self._limits = response, settings, limits
        self._estimator = Estimator(response, frequency_hz, settings)

    def warm_up(self) -> None:
        self._estimator.warm_up()

    def estimate(
        self, window: BinnedWindow, dead: tuple[int, ...]
    ) -> tuple[Solution, CovarianceStack]:
        """Also the covariances fitted. The window's stack loses its IQ images, in place."""
        bins = window.stack
        images: Reals = np.zeros(len(bins))
        if window.mirror_products is not None:
            images = cancel_images(bins.matrices, window.mirror_products, window.bank.bins)
        snapshots = _snapshots(window.bank, window.segments)
        pairs, levels = coherences(bins.matrices)
        bands, cores = self._bands(window, pairs, levels, snapshots)
        if not len(bands):
            return Solution(), bins[:0]
        # A signal's errors do not fall with the few extra snapshots that a narrow band's edges add.
        stack = pooled(bins, cores, snapshots[-1] / len(bins))
        solutions = self._solve(window, cores, stack, _rough_snrs(pairs, cores), dead)

        image_shares = bands.sums(images) / bands.sums(levels)
        found, owners = list[Measurement](), list[int]()
        for band, solution in enumerate(solutions):
            kept = _above_images(solution.measurements, image_shares[band])
            found += kept
            owners += [band] * len(kept)
        found = widened(found, owners, bands, cores, levels, window.bank.resolution_hz)
        if len(found) > 1:
            assert window.spectra is not None
            spectra = window.spectra[:, :, 0]
            found = merged(found, np.array(owners), bands, levels, spectra, self._response)
        return Solution(tuple(found), _warnings(solutions)), stack

    def _solve(
        self,
        window: BinnedWindow,
        bands: Bands,
        stack: CovarianceStack,
        snrs: Reals,
        dead: tuple[int, ...],
    ) -> list[Solution]:
        if self._wide is None or not (wide := self._wide.among(stack, snrs, window.bank)).any():
            return self._estimator.estimate(stack, dead)
        if self._settings.method != "auto":
            return [
                replace(one, warnings=(*one.warnings, _SQUINT_WARNING)) if squints else one
                for one, squints in zip(self._estimator.estimate(stack, dead), wide, strict=True)
            ]
        fitted = iter(self._wide.estimate(window, bands[wide], dead))
        rest = iter([] if wide.all() else self._estimator.estimate(stack[~wide], dead))
        return [next(fitted if squints else rest) for squints in wide]

    def _bands(
        self, window: BinnedWindow, pairs: Complexes, levels: Reals, snapshots: Reals
    ) -> tuple[Bands, Bands]:
        """The bands, and the cores of them that are pooled."""
        limits, bank = self._limits, window.bank

        def in_bins(frequencies_hz: Sequence[float]) -> Reals:
            return (np.sort(frequencies_hz) - bank.frequencies_hz[0]) / bank.resolution_hz

        if limits.channels_hz:
            width = limits.channel_width_hz / bank.resolution_hz
            channels = Bands.fixed(in_bins(limits.channels_hz), width, len(bank))
            return channels, channels
        bands = find_bands(pairs, levels, occupied(pairs, snapshots), snapshots)
        cores = without_spill(bands, window.stack.matrices, levels * inner(pairs, pairs) ** 0.5)
        low, high = in_bins(limits.limits_hz or (-np.inf, np.inf))
        wanted = (low <= bands.centre) & (bands.centre < high)
        return bands[wanted], cores[wanted]


@lru_cache(maxsize=4)
def _snapshots(bank: FilterBank, segments: int) -> Reals:
    """The independent snapshots in each number of adjacent bins, from none to all."""
    return bank.independent(segments, np.arange(len(bank) + 1))


def _rough_snrs(pairs: Complexes, bands: Bands) -> Reals:
    """A lone source s times the noise gives each coherence the size s / (1 + s)."""
    sizes = np.sqrt(bands.means(inner(pairs, pairs)) / pairs.shape[1])
    return sizes / np.maximum(1 - sizes, DYNAMIC_RANGE)


def _above_images(found: Sequence[Measurement], image_share: float) -> Sequence[Measurement]:
    """Without those so far below their band's strongest that they may be an uncancelled image."""
    if len(found) < 2:
        return found
    ratios = [10 ** ((one.snr_db or 0) / 10) for one in found]
    least = min(image_share * (1 + sum(ratios)), max(ratios))
    return [one for one, ratio in zip(found, ratios, strict=True) if ratio >= least]


def _warnings(solutions: Sequence[Solution]) -> tuple[str, ...]:
    """Each once. One that holds for few of the bands is no fault of the whole array."""
    every = [warning for solution in solutions for warning in solution.warnings]
    return tuple(
        warning if 2 * every.count(warning) > len(solutions) else f"For some signals: {warning}"
        for warning in dict.fromkeys(every)
    )
