"""Cutting conditioned samples into windows: of one covariance, or of one for each bin."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.conditioning.conditioner import Conditioner
from pipeline.conditioning.health import WEAK_SHARE
from pipeline.covariance.blocks import ENDLESS
from pipeline.covariance.few_snapshots import (
    SlidingSnapshots,
    Snapshots,
    SnapshotWindow,
    suits_snapshots,
)
from pipeline.covariance.sliding import SlidingCovariance, Window
from pipeline.covariance.sliding_bins import BinnedWindow, SlidingBins
from pipeline.covariance.stack import CovarianceStack
from pipeline.errors import ArraylocError
from pipeline.model.samples import Samples
from pipeline.model.types import Complexes
from pipeline.step.settings import Mode, StepSettings

HOPS_PER_WINDOW = 4  # by default
_DEFAULT_WINDOW, _DEFAULT_WINDOW_S = 4096, 0.04
# A narrow band's snapshots come slowly, and its sources are no steadier for that.
_LONGEST_TUNED_S, _FEWEST_TUNED = 0.1, 32
_LONGEST_WINDOW = 2**40


def default_window(rate_hz: float | None, tuned: bool = False) -> int:
    """In snapshots at that rate, and a multiple of four."""
    usual = max(_DEFAULT_WINDOW, round(_DEFAULT_WINDOW_S * (rate_hz or 0) / 4) * 4)
    if not (tuned and rate_hz):
        return usual
    return min(usual, max(_FEWEST_TUNED, round(_LONGEST_TUNED_S * rate_hz / 4) * 4))


def window_and_hop(settings: StepSettings, rate_hz: float | None, default: int) -> tuple[int, int]:
    """In snapshots at that rate."""
    if settings.window == "all":
        return ENDLESS, ENDLESS
    window = settings.window.snapshots(rate_hz) if settings.window else default
    hop = settings.hop.snapshots(rate_hz) if settings.hop else max(1, window // HOPS_PER_WINDOW)
    if max(window, hop) > _LONGEST_WINDOW:
        raise ArraylocError(
            f"The limit for --window and --hop is {_LONGEST_WINDOW:,} snapshots. Lower them, "
            "or give --window all."
        )
    return window, hop


@dataclass(eq=False, slots=True)
class CutWindow:
    """A window, placed in the source's own samples."""

    start_sample: int
    end_sample: int
    conditioned: tuple[int, int]  # its start and end among the conditioned samples
    snapshots: int
    stack: CovarianceStack | Snapshots
    covariance: Complexes | None  # of the whole band, lower triangle; None beside `Snapshots`
    offsets: Complexes | None  # the DC that was removed
    bins: BinnedWindow | None = None
    mode: Mode = "narrowband"
    dead: tuple[int, ...] = ()  # rows of the covariance
    warnings: tuple[str, ...] = ()

    def as_stack(self) -> CovarianceStack:
        return self.stack.as_stack() if isinstance(self.stack, Snapshots) else self.stack

    def mean_power(self) -> float:
        if isinstance(self.stack, Snapshots):
            return float(self.stack.powers().mean())
        assert self.covariance is not None
        return float(self.covariance.trace().real) / len(self.covariance)


class WholeBand:
    """One covariance a window, of the capture or of the tuner's band.

    A source of covariances gives M rows for each, which stand for `averaged` snapshots.
    """

    def __init__(
        self, settings: StepSettings, conditioner: Conditioner, averaged: float | None
    ) -> None:
        self._conditioner, self._averaged = conditioner, averaged
        tuner = conditioner.tuner
        channels, rate_hz = len(conditioner.choice), conditioner.rate_hz
        self._decimation, reach = (tuner.decimation, tuner.length) if tuner else (1, 1)
        self._share = tuner.independent_share if tuner else 1.0
        window, hop = window_and_hop(settings, rate_hz, default_window(rate_hz, bool(tuner)))
        if averaged:
            if tuner or settings.hop or settings.window not in (None, "all"):
                raise ArraylocError(
                    "The source holds covariances, which cannot be tuned or cut into windows. "
                    "Leave out --tune, --bandwidth, --window and --hop; --window all averages them."
                )
            self._share = averaged / conditioner.tuning.channels
            if window != ENDLESS:
                window = hop = conditioner.tuning.channels
        self.window_samples = (window - 1) * self._decimation + reach
        self.hop_samples = hop * self._decimation
        removes_dc = conditioner.removes_dc and not averaged
        keeps_snapshots = suits_snapshots(channels, window) and not (tuner or averaged)
        self.sliding: SlidingSnapshots | SlidingCovariance = (
            SlidingSnapshots if keeps_snapshots else SlidingCovariance
        )(channels, window, hop, removes_dc)
        self._bandwidth_hz = settings.conditioning.bandwidth_hz or rate_hz

    def push(self, samples: Samples) -> Iterator[CutWindow]:
        return map(self._cut, self.sliding.push(samples))

    def remainder(self) -> Iterator[CutWindow]:
        return map(self._cut, self.sliding.remainder())

    def bridge(self) -> None:
        """An endless window goes on after a gap; single snapshots need nothing for that."""

    def _cut(self, window: Window | SnapshotWindow) -> CutWindow:
        if isinstance(window, SnapshotWindow):
            return self._cut_snapshots(window)
        independent = max(1.0, window.snapshots * self._share)
        snapshots = round(independent) if self._averaged else window.snapshots
        frequency_hz, covariance = self._conditioner.frequency_hz or 0.0, window.covariance
        stack = CovarianceStack.of_one(covariance, frequency_hz, independent, self._bandwidth_hz)
        start = window.start * self._decimation
        end, span = start + self.window_samples, (window.start, window.end)
        return CutWindow(start, end, span, snapshots, stack, covariance, window.offsets)

    def _cut_snapshots(self, window: SnapshotWindow) -> CutWindow:
        few = Snapshots(window.samples, self._conditioner.frequency_hz or 0.0, self._bandwidth_hz)
        span, powers = (window.start, window.end), few.powers()
        cut = CutWindow(*span, span, len(few.samples), few, None, window.offsets)
        if not powers.min() > WEAK_SHARE * powers.max():  # judging a faint channel takes coherence
            cut.stack = stack = few.as_stack()
            cut.covariance = stack.matrices[0]
        return cut


class Binned:
    """A covariance for each bin of a filter bank."""

    def __init__(self, sliding: SlidingBins) -> None:
        self.sliding, self.bridge = sliding, sliding.bridge
        self.window_samples = sliding.lag + sliding.bank.span(sliding.window)
        self.hop_samples = sliding.hop * sliding.bank.step

    def push(self, samples: Samples) -> Iterator[CutWindow]:
        return map(self._cut, self.sliding.push(samples))

    def remainder(self) -> Iterator[CutWindow]:
        return map(self._cut, self.sliding.remainder())

    def _cut(self, window: BinnedWindow) -> CutWindow:
        matrices, span = window.stack.matrices, (window.start, window.end)
        whole = np.tensordot(np.full(len(matrices), 1 / window.bank.size, "f4"), matrices, 1)
        snapshots = window.segments * window.bank.step
        return CutWindow(*span, span, snapshots, window.stack, whole, window.offsets, window)
