"""The count and the error bars of a named method, from the fit that starts at its answer."""

import math
from collections.abc import Sequence

import numpy as np

from pipeline.covariance.subspace import Subspaces
from pipeline.estimation.lockstep import Task
from pipeline.estimation.named import NamedMethod
from pipeline.estimation.search_space import SearchSpace
from pipeline.estimation.wsf.fit import Fit, fit_slices
from pipeline.estimation.wsf.warm_start import Outcome, StackSearch
from pipeline.model.places import AZIMUTH
from pipeline.model.types import Reals


class Claims:
    """The tasks of one stack."""

    def __init__(
        self,
        method: NamedMethod,
        refine: bool,
        space: SearchSpace,
        subspaces: Subspaces,
        window: StackSearch,
    ) -> None:
        self._method, self._refine, self._space = method, refine, space
        self._subspaces, self._window = subspaces, window

    def solve(self, row: int, count: int | None, bandwidth_hz: float) -> Task[Outcome]:
        method, rank = self._method, int(self._subspaces.ranks[row])
        dimension = min(count or rank, method.most_sources)
        outcome = yield from self._locate(row, dimension, dimension)
        fit = outcome.fit
        # Eigenvalues overcount on real arrays, miss coherent sources and ignore the limits.
        is_sure = fit and fit.is_significant and 2 * len(fit) <= len(fit.manifold.response)
        is_plain = fit and not fit.has_room and (count or is_sure)
        if is_plain or (count and not self._refine and not self._space.has_limits):
            return outcome
        best = yield from self._window.solve(row, count, bandwidth_hz)
        if self._refine and fit and best.fit and best.fit.log_evidence > fit.log_evidence:
            return best  # A start that is degrees off can end in a wrong minimum.
        counted = best.spare or best.fit
        total = min(len(counted or ()), method.most_sources)
        if not (method.separates_coherent or count):
            total = min(total, rank)
        wanted = min(sum(self._space.wanted(counted)) if counted else 0, count or total)
        if not total == wanted == dimension:
            outcome = yield from self._locate(row, total, wanted)
        outcome.is_uncalibrated, outcome.counted = best.is_uncalibrated, best.fit
        if best.fit and not best.spare:  # The method's own model may be too poor to prove them.
            outcome.least_odds = max(min(best.fit.source_odds), best.least_odds)
        return outcome

    def _locate(self, row: int, dimension: int, wanted: int) -> Task[Outcome]:
        claimed = (yield (self._locate_all, dimension), None)[:wanted] if wanted else np.empty(0)
        if not len(claimed):
            return Outcome(dimension=dimension)
        manifolds = [self._method.manifold.with_wave(wave) for wave in self._method.waves]
        fits: list[Fit] = []
        for manifold in [self._space.whole] if self._refine else manifolds:
            fits.append((yield (fit_slices, self._window.data, manifold, len(claimed)), claimed))
        fit = max(fits, key=lambda each: each.log_evidence) if len(fits) > 1 else fits[0]
        return Outcome(fit, claimed=None if self._refine else claimed, dimension=dimension)

    def _locate_all(self, dimension: int, rows: list[int], _: Sequence[None]) -> list[Reals]:
        found = self._method.locate(self._subspaces.take(rows), dimension)
        if not math.isnan(found.sum()):
            return list(found)
        return [each[np.isfinite(each[:, AZIMUTH])] for each in found]
