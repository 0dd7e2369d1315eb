"""The bands of a scan that are too wide for one covariance, each with its own wideband fit."""

from dataclasses import replace

import numpy as np

from pipeline.conditioning.filter_bank import FilterBank
from pipeline.covariance.sliding_bins import BinnedWindow
from pipeline.covariance.stack import CovarianceStack
from pipeline.estimation.estimator import Solution
from pipeline.estimation.settings import EstimatorSettings
from pipeline.estimation.wideband.estimator import WidebandEstimator
from pipeline.estimation.wideband.plan import is_wide
from pipeline.model.response import Response
from pipeline.model.types import Mask, Reals
from pipeline.scan.bands import Bands

_REMEMBERED = 16  # fits of bands that have fallen silent, whose grids are costly to build again
_DRIFT = 0.1  # of its frequency, within which a band's search space still serves


class WideBands:
    def __init__(self, response: Response, settings: EstimatorSettings) -> None:
        self._response, self._settings = response, settings
        self._fits: list[tuple[float, WidebandEstimator]] = []  # by their frequency; latest first

    def among(self, stack: CovarianceStack, snrs: Reals, bank: FilterBank) -> Mask:
        """Which of the pooled bands are wide, at these signal-to-noise ratios."""
        assert stack.bandwidths_hz is not None
        # What the taper spreads keeps the wavefront of its own frequency, not that of the bin.
        blur_hz = (2 * bank.main_lobe - 1) * bank.resolution_hz
        widths_hz = np.maximum(stack.bandwidths_hz - blur_hz, 0)
        if not is_wide(self._response, np.inf, widths_hz.max(), snrs.max()):
            return np.zeros(len(stack), bool)
        each = zip(stack.frequencies_hz, widths_hz, snrs, strict=True)
        return np.array([is_wide(self._response, *band) for band in each])

    def estimate(self, window: BinnedWindow, bands: Bands, dead: tuple[int, ...]) -> list[Solution]:
        idle, self._fits, solutions = self._fits, [], []
        for low, high in zip(bands.low.tolist(), bands.high.tolist(), strict=True):
            bins = window.stack[low:high]
            centre_hz = float(bins.frequencies_hz.mean())
            reach_hz = min(len(bins) * window.bank.resolution_hz / 2, _DRIFT * centre_hz)
            known = next((one for one in idle if abs(one[0] - centre_hz) <= reach_hz), None)
            if known:
                idle.remove(known)
            else:
                known = centre_hz, WidebandEstimator(self._response, centre_hz, self._settings)
            self._fits.append(known)
            solutions.append(known[1].estimate(replace(window, stack=bins, spectra=None), dead))
        self._fits += idle[:_REMEMBERED]
        return solutions
