"""From windows to solutions, by whichever of the three modes cut them."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from pipeline.covariance.few_snapshots import Snapshots
from pipeline.covariance.stack import CovarianceStack
from pipeline.errors import ArraylocError
from pipeline.estimation.estimator import Estimator, Solution
from pipeline.estimation.results import Measurement, Spectrum
from pipeline.estimation.waterfall import Waterfall
from pipeline.estimation.wideband.estimator import WidebandEstimator
from pipeline.model.types import Reals
from pipeline.scan.scanner import Scanner
from pipeline.step.front_end import FrontEnd
from pipeline.step.settings import Mode, StepSettings
from pipeline.step.windows import HOPS_PER_WINDOW, CutWindow

_STACKED_ENTRIES = 2**16  # beyond these, NumPy's overhead no longer matters
# Bands. With more, a scan's windows cease to overlap unless a hop is given, so that it stays live.
_BUSY = 4
_MOST_VIEW_BINS = 4096
_waterfall = lru_cache(maxsize=2)(Waterfall)


class Locator:
    """The estimators for one front end's array and band."""

    def __init__(self, front_end: FrontEnd, settings: StepSettings) -> None:
        if settings.layout is None and front_end.positions_m is None:
            channels = front_end.conditioner.tuning.channels
            raise ArraylocError(
                "The source does not say where its antennas are. Give --array, such as "
                f"--array ula:{channels}:0.5wl or a CSV of x,y,z."
            )
        if front_end.frequency_hz is None or front_end.response is None:
            raise ArraylocError(
                "The source does not declare its carrier frequency. Give --frequency, such as "
                "--frequency 915MHz."
            )
        self._front_end = front_end
        self._model = front_end.response, front_end.frequency_hz, settings.estimator
        self.estimator = Estimator(*self._model)
        self.space = self.estimator.space
        self._may_thin, self._resume_at = settings.hop is None and not front_end.endless, 0
        self._last: CutWindow | None = None

    @cached_property
    def _scanner(self) -> Scanner:
        return Scanner(*self._model, self._front_end.scan_limits, self._front_end.has_delays)

    @cached_property
    def _wideband(self) -> WidebandEstimator:
        return WidebandEstimator(*self._model)

    def warm_up(self) -> None:
        """Build the grids now, so that the first window of a live stream is not late."""
        bins = self._front_end.bins
        if bins and self._front_end.mode == "wideband":
            self._wideband.warm_up(bins.bank, bins.keeps_spectra)
        else:
            (self._scanner if bins else self.estimator).warm_up()

    def notes(self, mode: Mode) -> list[str]:
        return self._wideband.notes if mode == "wideband" else self.estimator.notes

    def locate(self, windows: Iterable[CutWindow]) -> Iterator[tuple[CutWindow, Solution]]:
        """Consecutive windows of one covariance go to the estimator as one stack.

        A scanned window's stack becomes that of its bands.
        """
        waiting: list[CutWindow] = []
        room = _STACKED_ENTRIES / len(self._model[0]) ** 2
        for window in windows:
            if window.start_sample < self._resume_at:
                continue
            stacks = window.bins is None and isinstance(window.stack, CovarianceStack)
            if waiting and not (stacks and len(waiting) < room and window.dead == waiting[0].dead):
                yield from self._together(waiting)
                waiting = []
            if stacks:
                waiting.append(window)
            else:
                yield window, self._alone(window)
            self._last = window
        if waiting:
            yield from self._together(waiting)

    def _together(self, windows: list[CutWindow]) -> Iterator[tuple[CutWindow, Solution]]:
        stack = CovarianceStack.joined([window.as_stack() for window in windows])
        return zip(windows, self.estimator.estimate(stack, windows[0].dead), strict=True)

    def _alone(self, window: CutWindow) -> Solution:
        if isinstance(few := window.stack, Snapshots):
            return self.estimator.estimate_snapshots(
                few.samples, few.frequency_hz, few.bandwidth_hz
            )
        assert window.bins is not None
        if window.mode == "wideband":
            return self._wideband.estimate(window.bins, window.dead)
        solution, window.stack = self._scanner.estimate(window.bins, window.dead)
        hops, hop = HOPS_PER_WINDOW, self._front_end.hop_samples
        if self._may_thin and len(window.stack) > _BUSY and window.start_sample // hop % hops == 0:
            self._resume_at = window.start_sample + hops * hop
        return solution

    def spectrum(self) -> tuple[Spectrum, Reals] | None:
        if self._last is None or self._last.mode == "scan":
            return None
        return (self._wideband if self._last.bins else self.estimator).spectrum()

    def view(self, measurements: Sequence[Measurement]) -> dict[str, Any]:
        """The last window's spectra, as the keys of a `view` message."""
        geometry, active = self.space.manifold.geometry, self.estimator.active
        waterfall, last = _waterfall(active.space.manifold), self._last
        view = {
            "positions_m": geometry.positions_m.tolist(),
            "wavelength_m": geometry.wavelength_m,
            "azimuth_deg": waterfall.azimuth_limits_deg,
        }
        if last and last.bins and last.mode == "scan":
            return view | _radio_spectrum(last.bins.stack)
        if last and last.bins and (found := self._wideband.spectrum()):
            row_db = found[0].power_db
        else:
            row_db = waterfall.row_db(active.subspace, measurements)
        return view | {"spectrum_db": row_db.round(1).tolist()}


def _radio_spectrum(bins: CovarianceStack) -> dict[str, Any]:
    """The channels' mean power in each bin, or in the strongest of every few."""
    powers = np.einsum("fmm->f", bins.matrices).real / bins.matrices.shape[1]
    few = -(-len(bins) // _MOST_VIEW_BINS)
    used = len(bins) // few * few
    peaks = powers[:used].reshape(-1, few).max(axis=1).astype(float)
    centres_hz = bins.frequencies_hz[:used].reshape(-1, few).mean(axis=1)
    return {
        "band_hz": centres_hz[[0, -1]].tolist(),
        "power_db": (10 * np.log10(np.maximum(peaks, 1e-30))).round(1).tolist(),
    }
