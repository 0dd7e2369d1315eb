"""Running a named method: its count, its own subspace, and the exact-model step for error bars."""

import numpy as np

from pipeline.covariance.averaging import Averaging
from pipeline.covariance.subspace import Subspace, SubspaceSolver
from pipeline.errors import ArraylocError
from pipeline.estimation.methods.decoupled import WAVES
from pipeline.estimation.methods.table import METHODS
from pipeline.estimation.model_order import explains_all, nearly_explains, settle
from pipeline.estimation.results import Spectrum
from pipeline.estimation.search_space import SearchSpace
from pipeline.estimation.settings import EstimatorSettings
from pipeline.estimation.wsf.fit import Fit, expand, step
from pipeline.estimation.wsf.warm_start import ExactSolver
from pipeline.model.places import INVERSE_RANGE
from pipeline.model.types import Complexes, Reals

# The fit that gives the error bars, and the method's own coordinates unless it was refined.
Outcome = tuple[Fit | None, Reals | None]


class NamedMethod:
    """Any row of the table. For `auto` it only checks the settings and gives the spectrum."""

    def __init__(self, space: SearchSpace, settings: EstimatorSettings, rounding: float) -> None:
        self._space, self._settings = space, settings
        self._method = method = METHODS[settings.method]
        self._file = method.load()
        self._manifold = (space if method.finds_range else space.far_field).manifold
        self._check_shape()
        self._averaging = None
        if settings.averages:
            self._averaging = Averaging(
                self._manifold, settings.forward_backward, settings.smoothing
            )
        self._array = self._averaging.manifold if self._averaging else self._manifold
        self.most_sources = method.most_sources(len(self._array.geometry))
        self._check_count()
        self._subspaces = SubspaceSolver(rounding)
        self._counter, self._rescuer = ExactSolver(space), ExactSolver(space)
        self.dimension = 0  # of the subspace last used

    def _check_shape(self) -> None:
        name, method, geometry = self._settings.method, self._method, self._manifold.geometry
        if not method.suits(geometry):
            able = [key for key, other in METHODS.items() if other.suits(geometry)]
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
        if wanted > self.most_sources:
            raise ArraylocError(
                f"Too many sources: --method {self._settings.method} finds at most "
                f"{self.most_sources} with {len(self._array.geometry)} elements, not {wanted}. "
                "Lower --sources, or use more elements."
            )

    def averaged(self, covariance: Complexes) -> Complexes:
        return self._averaging(covariance) if self._averaging else covariance

    def solve(self, subspace: Subspace, count: int | None) -> Outcome:
        dimension = min(count or subspace.rank, self.most_sources)
        outcome = self._locate(subspace, dimension, dimension)
        if self._count_is_plain(outcome[0], subspace, count):
            return outcome
        exact, inside = self._counter.solve(subspace, count)
        total = min(len(exact or ()), self.most_sources)
        if not (self._averaging or count or self._method.separates_coherent):
            total = min(total, subspace.rank)  # the method cannot separate coherent sources
        wanted = min(len(inside), count or total)
        return outcome if total == wanted == dimension else self._locate(subspace, total, wanted)

    def _count_is_plain(self, fit: Fit | None, subspace: Subspace, count: int | None) -> bool:
        """Eigenvalues overcount on real arrays, miss coherent sources and ignore the limits."""
        if count:
            return subspace.rank <= count or self._space.unlimited is None
        if subspace.weights[-1] < subspace.certain_weight:
            return False
        if subspace.rank == 1 and not (
            self._averaging or self._method.separates_coherent or self._space.unlimited
        ):
            return True
        return bool(fit and len(fit) == subspace.rank <= fit.noise_cost and nearly_explains(fit))

    def _locate(self, subspace: Subspace, dimension: int, wanted: int) -> Outcome:
        self.dimension = dimension
        if not wanted or self._settings.method == "auto":
            return None, None
        own = self._own_subspace(subspace, dimension)
        claimed = self._file.locate(own, dimension, self._array)[:wanted]
        data = subspace.at_most(dimension).weighted
        while len(claimed):
            if self._settings.refine:
                if fit := self._refined(data, subspace, claimed):
                    return fit, None
            else:
                waves = (
                    self._manifold.with_wave(wave) for wave in WAVES[not self._method.decoupled :]
                )
                expansions = filter(None, (expand(data, model, claimed) for model in waves))
                if best := min(expansions, key=lambda one: one.cost, default=None):
                    return step(best, np.zeros(len(claimed), bool)), claimed
            claimed = claimed[:-1]  # two of them coincide
        return None, None

    def _refined(self, data: Complexes, subspace: Subspace, start: Reals) -> Fit | None:
        manifold = self._space.manifold
        far = start[:, INVERSE_RANGE] <= manifold.region.low[INVERSE_RANGE]
        fit = settle(data, manifold, manifold.region.clip(start), far)
        if fit is None or explains_all(fit):
            return fit
        # A start that is degrees off can end in a wrong minimum, which the misfit reveals.
        rival, inside = self._rescuer.solve(subspace, len(fit))
        return rival if rival and len(inside) == len(rival) and rival.cost < fit.cost / 2 else fit

    def _own_subspace(self, subspace: Subspace, dimension: int) -> Subspace:
        if not self._averaging and len(subspace.values) >= dimension:
            return subspace
        return self._subspaces.solve(
            self.averaged(subspace.covariance), subspace.snapshots, dimension
        )

    def spectrum(self, subspace: Subspace, dimension: int) -> Spectrum:
        return self._file.spectrum(self._own_subspace(subspace, dimension), dimension, self._array)
