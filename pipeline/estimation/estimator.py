"""One window's covariance in, its sources out: count, locate, and attach error bars."""

import contextlib
import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigvalsh

from pipeline.covariance.rank import information_count
from pipeline.covariance.stack import CovarianceStack
from pipeline.covariance.subspace import SINGLE_ROUNDING, Subspace, SubspaceSolver
from pipeline.errors import ArraylocError
from pipeline.estimation.claims import NamedMethod
from pipeline.estimation.error_bars import measure
from pipeline.estimation.results import Measurement, Spectrum
from pipeline.estimation.search_space import search_space
from pipeline.estimation.settings import EstimatorSettings
from pipeline.estimation.wsf.fit import Fit
from pipeline.estimation.wsf.warm_start import ExactSolver
from pipeline.model.response import Response
from pipeline.model.types import Complexes, Reals

_POOR_FIT = 0.3  # of the signal left unexplained
_WELL_ABOVE_NOISE = 10
_POOR_FIT_WARNING = (
    "Much of the signal fits no direction. Check the geometry, the element order and the "
    "calibration; `arrayloc inspect` finds faulty channels."
)


@dataclass(frozen=True, eq=False)
class Solution:
    measurements: tuple[Measurement, ...] = ()  # strongest first
    warnings: tuple[str, ...] = ()


class Estimator:
    """For one array, near one frequency. Each window starts from the last one's answer."""

    def __init__(
        self,
        response: Response,
        frequency_hz: float,
        settings: EstimatorSettings,
        rounding: float = SINGLE_ROUNDING,
    ) -> None:
        self._settings, self._rounding = settings, rounding
        self.space = search_space(response, frequency_hz, settings)
        self._named = NamedMethod(self.space, settings, rounding)
        self._exact = ExactSolver(self.space) if settings.method == "auto" else None
        self._subspaces = SubspaceSolver(rounding)
        self._dead: tuple[int, ...] = ()
        self._stand_in: Estimator | None = None
        self.subspace: Subspace | None = None
        self._dimension = 0

    @property
    def active(self) -> "Estimator":
        """The estimator that took the last window: this one, or that of the living channels."""
        return self._stand_in or self

    def warm_up(self) -> None:
        """Build the grids now, so that the first window of a live stream is not late."""
        if self._exact:
            _ = self.space.beam_grid, self.space.beams
        _ = self.space.notes

    def estimate(self, stack: CovarianceStack, dead: tuple[int, ...] = ()) -> list[Solution]:
        """A solution for each slice, from all but the `dead` channels."""
        self.subspace, self._dimension = None, 0
        if dead != self._dead:
            self._dead, self._stand_in = dead, self._without(dead)
        channels = stack.matrices.shape[1]
        if self._stand_in:
            return self._stand_in.estimate(stack.subarray(np.delete(np.arange(channels), dead)))
        if len(dead) == channels:
            return [Solution()] * len(stack)
        return [self._in_band(stack, index) for index in range(len(stack))]

    def _in_band(self, stack: CovarianceStack, index: int) -> Solution:
        frequency_hz, widths = float(stack.frequencies_hz[index]), stack.bandwidths_hz
        tuned = self if frequency_hz == self.space.manifold.frequency_hz else self._at(frequency_hz)
        found = tuned._solve(stack.matrices[index], float(stack.snapshots[index]))
        self.subspace, self._dimension = tuned.subspace, tuned._dimension
        bandwidth_hz = None if widths is None else float(widths[index])
        measurements = (
            replace(one, frequency_hz=frequency_hz, bandwidth_hz=bandwidth_hz)
            for one in found.measurements
        )
        return Solution(tuple(measurements), found.warnings)

    def _at(self, frequency_hz: float) -> "Estimator":
        tuned = copy.copy(self)
        tuned.space = self.space.at(frequency_hz)
        tuned._named = NamedMethod(tuned.space, self._settings, self._rounding)
        tuned._exact = self._exact and ExactSolver(tuned.space)
        tuned._subspaces = SubspaceSolver(self._rounding)
        return tuned

    def _solve(self, covariance: Complexes, snapshots: float) -> Solution:
        count = self._stated_count(covariance, snapshots)
        self.subspace = subspace = self._subspaces.solve(covariance, snapshots, int(bool(count)))
        if count == 0 or (count is None and subspace.rank == 0):
            return Solution()
        if self._exact:
            fit, wanted = self._exact.solve(subspace, count)
            claimed, self._dimension = None, min(len(fit or ()), subspace.rank)
        else:
            fit, claimed = self._named.solve(subspace, count)
            wanted, self._dimension = list(range(len(fit or ()))), self._named.dimension
        warnings = (
            (_POOR_FIT_WARNING,) if claimed is None and self._fits_poorly(fit, subspace) else ()
        )
        if fit is None:
            return Solution((), warnings)
        subspace = subspace.with_rank(len(fit.expansion.data))
        everything = measure(fit, subspace, fit.coordinates if claimed is None else claimed)
        ranked = sorted((everything[k] for k in wanted), key=lambda one: -(one.snr_db or 0))
        return Solution(tuple(ranked[:count]), warnings)

    def _without(self, dead: tuple[int, ...]) -> "Estimator | None":
        """None if no channel is dead, or the rest no longer suit the settings."""
        manifold = self.space.manifold
        whole = manifold.geometry
        if 0 < len(dead) < len(whole) - 1:
            with contextlib.suppress(ArraylocError):
                living = manifold.response.subarray(np.delete(np.arange(len(whole)), dead))
                rest = Estimator(living, manifold.frequency_hz, self._settings, self._rounding)
                return rest if rest.space.manifold.geometry.dimensions == whole.dimensions else None
        return None

    def _stated_count(self, covariance: Complexes, snapshots: float) -> int | None:
        """The count given by the user or an information criterion; None leaves it to the fit."""
        sources = self._settings.sources
        if sources == "auto":
            return None
        if not isinstance(sources, str):
            return int(sources)
        values = _eigenvalues(self._named.averaged(covariance))
        return min(information_count(values, snapshots, sources), self._named.most_sources)

    def _fits_poorly(self, fit: Fit | None, subspace: Subspace) -> bool:
        if fit is None:  # with limits, the signal may simply lie outside them
            strong = subspace.energy > _WELL_ABOVE_NOISE * subspace.certain_weight
            return strong and self.space.unlimited is None
        return fit.cost > max(_POOR_FIT * subspace.energy, _WELL_ABOVE_NOISE * fit.noise_cost)

    def spectrum(self) -> tuple[Spectrum, Reals] | None:
        """The method's spectrum for the last window, and all that window's eigenvalues."""
        if self._stand_in:
            return self._stand_in.spectrum()
        if self.subspace is None:
            return None
        spectrum = self._named.spectrum(self.subspace, max(self._dimension, 1))
        return spectrum, _eigenvalues(self.subspace.covariance)


def _eigenvalues(lower: Complexes) -> Reals:
    return eigvalsh(lower.astype(complex), lower=True, check_finite=False)[::-1]
