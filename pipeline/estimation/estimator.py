"""One window's covariance in, its sources out: count, locate, and attach error bars."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh

from pipeline.errors import ArraylocError
from pipeline.estimation.auto import ExactSolver
from pipeline.estimation.averaging import Averaging
from pipeline.estimation.count import information_count
from pipeline.estimation.error_bars import measure
from pipeline.estimation.evidence import explains_all, nearly_explains, settle
from pipeline.estimation.fit import Fit, expand, step
from pipeline.estimation.methods import METHODS, SHAPES
from pipeline.estimation.results import Measurement, Spectrum
from pipeline.estimation.settings import EstimatorSettings
from pipeline.estimation.subspace import SINGLE_ROUNDING, Subspace, SubspaceSolver
from pipeline.estimation.survey import survey
from pipeline.model.steering import INVERSE_RANGE
from pipeline.model.types import Complexes, Reals

_POOR_FIT = 0.3  # of the signal left unexplained
_POOR_FIT_WARNING = (
    "Much of the signal fits no direction. Check the geometry, the element order and the "
    "calibration; `arrayloc inspect` finds faulty channels."
)


@dataclass(frozen=True, eq=False)
class Solution:
    measurements: tuple[Measurement, ...]  # strongest first
    warnings: tuple[str, ...] = ()


class Estimator:
    """For one array and wavelength. Each window starts from the last one's answer."""

    def __init__(
        self,
        positions_m: Reals,
        wavelength_m: float,
        settings: EstimatorSettings,
        rounding: float = SINGLE_ROUNDING,
    ) -> None:
        self._settings = settings
        self._method = method = METHODS[settings.method]
        self.survey = survey(positions_m, wavelength_m, settings)
        self._manifold = (self.survey if method.finds_range else self.survey.far_field).manifold
        self._check_method()
        self._averaging = None
        if settings.averages:
            self._averaging = Averaging(
                self._manifold, settings.forward_backward, settings.smoothing
            )
        self._array = self._averaging.manifold if self._averaging else self._manifold
        self._most = method.most_sources(len(self._array.geometry))
        self._check_count()
        self._subspaces = SubspaceSolver(rounding)
        self._averaged_subspaces = SubspaceSolver(rounding)
        self._exact, self._rescuer = ExactSolver(self.survey), ExactSolver(self.survey)
        self.subspace: Subspace | None = None
        self._dimension = 0

    def _check_method(self) -> None:
        name, method, geometry = self._settings.method, self._method, self._manifold.geometry
        if not SHAPES[method.shape](geometry):
            able = [key for key, other in METHODS.items() if SHAPES[other.shape](geometry)]
            raise ArraylocError(
                f"--method {name} needs {method.shape}, and this array is not one. "
                f"Choose from {', '.join(able)}."
            )
        if self._settings.averages and method.finds_range:
            able = [key for key, other in METHODS.items() if not other.finds_range]
            raise ArraylocError(
                f"--forward-backward and --smoothing assume plane waves, so they go with "
                f"{', '.join(able)}, not {name}. auto separates coherent sources without them."
            )

    def _check_count(self) -> None:
        sources = self._settings.sources
        wanted = 1 if isinstance(sources, str) else sources
        if wanted > self._most:
            raise ArraylocError(
                f"Too many sources: --method {self._settings.method} finds at most {self._most} "
                f"with {len(self._array.geometry)} elements, not {wanted}. Lower --sources, or "
                "use more elements."
            )

    def warm_up(self) -> None:
        """Build the grids now, so that the first window of a live stream is not late."""
        if self._method.locate is None:
            _ = self.survey.scanner, self.survey.beams
        _ = self.survey.notes

    def estimate(self, covariance: Complexes, snapshots: float) -> Solution:
        """Only the lower triangle is read. `snapshots` counts independent ones."""
        self.subspace, self._dimension = None, 0
        if not covariance.diagonal().real.max() > 0:
            return Solution(())
        count = self._stated_count(covariance, snapshots)
        self.subspace = subspace = self._subspaces.solve(covariance, snapshots, int(bool(count)))
        if count == 0 or (count is None and subspace.rank == 0):
            return Solution(())
        if self._method.locate is None:
            fit, wanted = self._exact.solve(subspace, count)
            self._dimension, claimed = len(fit or ()), None
        else:
            fit, claimed = self._named(subspace, count)
            wanted = list(range(len(fit or ())))
        if fit is None:
            unexplained = subspace.rank and subspace.weights[0] > 10 * subspace.certain_weight
            return Solution((), (_POOR_FIT_WARNING,) if unexplained else ())
        subspace = subspace.with_rank(len(fit.expansion.column_costs))
        everything = measure(fit, subspace, fit.coordinates if claimed is None else claimed)
        ranked = sorted((everything[k] for k in wanted), key=lambda one: -(one.snr_db or 0))
        poor = claimed is None and fit.cost > _POOR_FIT * subspace.energy and not explains_all(fit)
        poor = poor and fit.cost > 10 * fit.noise_cost
        return Solution(tuple(ranked[:count]), (_POOR_FIT_WARNING,) if poor else ())

    def _stated_count(self, covariance: Complexes, snapshots: float) -> int | None:
        """The count given by the user or an information criterion; None leaves it to the fit."""
        sources = self._settings.sources
        if sources == "auto":
            return None
        if not isinstance(sources, str):
            return int(sources)
        values = _eigenvalues(self._averaging(covariance) if self._averaging else covariance)
        return min(information_count(values, snapshots, sources), self._most)

    def _named(self, subspace: Subspace, count: int | None) -> tuple[Fit | None, Reals | None]:
        """The method's own coordinates, and the exact-model step from them for the error bars."""
        dimension = wanted = min(count or subspace.rank, self._most)
        found = self._run_method(subspace, dimension, wanted)
        fit = found[0]
        plain = fit and len(fit) == dimension <= fit.noise_cost and nearly_explains(fit)
        if count is None:
            # Eigenvalues overcount on real arrays and miss coherent sources. Ask the exact fit
            # unless they are plainly right.
            certain = subspace.weights[-1] > subspace.certain_weight
            ask = not (certain and (plain or (dimension == 1 and not self._averaging)))
        else:
            ask = subspace.rank > count and self.survey.unlimited is not None
        if ask:
            exact, inside = self._exact.solve(subspace, count)
            total = len(exact or ())
            ceiling = self._most if self._averaging or count else min(self._most, subspace.rank)
            counts = min(total, ceiling), min(len(inside), count or total)
            if counts != (dimension, wanted):
                found = self._run_method(subspace, *counts)
        return found

    def _run_method(
        self, subspace: Subspace, dimension: int, wanted: int
    ) -> tuple[Fit | None, Reals | None]:
        self._dimension = dimension
        if not wanted or self._method.locate is None:
            return None, None
        own = self._own_subspace(subspace, dimension)
        claimed = self._method.locate(own, dimension, self._array)[:wanted]
        data = subspace.at_most(dimension).weighted
        while len(claimed):
            far = claimed[:, INVERSE_RANGE] <= self.survey.manifold.region.low[INVERSE_RANGE]
            if self._settings.refine:
                start = self.survey.manifold.region.clip(claimed)
                if fit := settle(data, self.survey.manifold, start, far):
                    return self._rescued(fit, subspace), None
            else:
                waves = (self._manifold.with_wave(wave) for wave in self._method.waves)
                expansions = filter(None, (expand(data, model, claimed) for model in waves))
                if best := min(expansions, key=lambda one: one.cost, default=None):
                    return step(best, np.zeros(len(claimed), bool)), claimed
            claimed = claimed[:-1]  # two of them coincide
        return None, None

    def _rescued(self, fit: Fit, subspace: Subspace) -> Fit:
        """A start that is degrees off can end in a wrong minimum, which the misfit reveals."""
        if explains_all(fit):
            return fit
        rival, inside = self._rescuer.solve(subspace, len(fit))
        return rival if rival and len(inside) == len(rival) and rival.cost < fit.cost / 2 else fit

    def _own_subspace(self, subspace: Subspace, dimension: int) -> Subspace:
        """The subspace that the named method works on, with at least `dimension` vectors."""
        if not self._averaging and len(subspace.values) >= dimension:
            return subspace
        covariance = (
            self._averaging(subspace.covariance) if self._averaging else subspace.covariance
        )
        return self._averaged_subspaces.solve(covariance, subspace.snapshots, dimension)

    def spectrum(self) -> tuple[Spectrum, Reals] | None:
        """The method's spectrum for the last window, and all that window's eigenvalues."""
        if self.subspace is None:
            return None
        dimension = self._dimension
        if self._method.locate is None:
            dimension = min(dimension, self.subspace.rank)
        own = self._own_subspace(self.subspace, max(dimension, 1))
        spectrum = self._method.spectrum(own, max(dimension, 1), self._array)
        return spectrum, _eigenvalues(self.subspace.covariance)


def _eigenvalues(lower: Complexes) -> Reals:
    return eigvalsh(lower.astype(complex), lower=True, check_finite=False)[::-1]
