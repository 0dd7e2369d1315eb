"""One window's search for the exact-model fit's global minimum, from nothing."""

import numpy as np

from pipeline.estimation import esprit
from pipeline.estimation.evidence import doubtful, explains_all, settle
from pipeline.estimation.fit import Fit
from pipeline.estimation.subspace import Subspace
from pipeline.estimation.survey import Survey
from pipeline.model.manifold import Manifold
from pipeline.model.steering import AZIMUTH, INVERSE_RANGE
from pipeline.model.types import Mask, Reals

MOST_COUNTED = 24

# Coherent sources hide each other until most are in the model, so the search looks this many
# unconvincing sources ahead.
_PATIENCE = 3
_CLEARLY_BETTER = 0.8


class Search:
    """Finds `count` sources, or if that is None, as many as the data vouch for."""

    def __init__(self, survey: Survey, subspace: Subspace, count: int | None) -> None:
        self._survey, self._subspace, self._count = survey, subspace, count
        self._manifold = survey.manifold

    def run(self, hint: Fit | None = None) -> Fit | None:
        quick = self._from_esprit()
        if quick and explains_all(quick):
            return self._prune(quick)
        start = hint and self._settle(self._manifold, hint.coordinates, hint.far)
        found = self._prune(self._grow(start))
        if quick and found and len(quick) == len(found) and quick.cost < found.cost:
            found = self._prune(quick)
        return found and self._nearest_alias(found)

    def _settle(self, manifold: Manifold, start: Reals, far: Mask) -> Fit | None:
        return settle(self._subspace.weighted, manifold, start, far) if len(start) else None

    def _doubtful(self, fit: Fit) -> Mask:
        return doubtful(fit, self._subspace, self._survey.beams)

    def _from_esprit(self) -> Fit | None:
        """On a uniform line, incoherent sources that are not very near need no grid."""
        rank = self._subspace.rank
        suitable = rank == self._count if self._count else rank <= MOST_COUNTED
        if not (suitable and self._manifold.geometry.is_uniform_line):
            return None
        start = esprit.locate(self._subspace, rank, self._manifold)
        if len(start) < rank:
            return None
        return self._settle(self._manifold, start, np.ones(rank, bool))

    def _grow(self, fit: Fit | None) -> Fit | None:
        """Add sources until the data are explained, or more of them stop being convincing.

        Growing past a stated count is what undoes a merger: the spare source takes one of the
        two, and pruning then drops whichever is left without a purpose.
        """
        misses = 0
        while misses < _PATIENCE and self._wants_more(fit):
            grown = self._add(fit)
            if grown is None:
                break
            fit = self._best_wave(grown)
            if len(fit) > (self._count or 0):
                misses = misses + 1 if self._doubtful(fit)[-1] else 0
        return fit

    def _wants_more(self, fit: Fit | None) -> bool:
        if fit is None or len(fit) < (self._count or 0):
            return True
        most = self._count + _PATIENCE if self._count else MOST_COUNTED
        most = min(most, len(self._manifold.geometry) - 1)
        room = len(fit) < self._subspace.rank or fit.spare >= 2
        return room and len(fit) < most and not explains_all(fit)

    def _add(self, fit: Fit | None) -> Fit | None:
        data = self._subspace.weighted
        candidate = self._survey.scanner.best(data, fit.expansion.responses if fit else data[:0])
        far = candidate[:, INVERSE_RANGE] <= self._manifold.region.low[INVERSE_RANGE]
        if fit is None:
            return self._settle(self._manifold, candidate, far)
        start = np.concatenate([fit.coordinates, candidate])
        return self._settle(fit.manifold, start, np.concatenate([fit.far, far]))

    def _best_wave(self, fit: Fit) -> Fit:
        """A near source may be weaker at the array's far end. Unmodelled, that looks like echoes."""
        if explains_all(fit) or not fit.coordinates[:, INVERSE_RANGE].any():
            return fit
        was_spreading = fit.manifold.wave == "spreading"
        other = self._manifold.with_wave("spherical" if was_spreading else "spreading")
        rival = self._settle(other, fit.coordinates, fit.far)
        margin = 1.0 if was_spreading else _CLEARLY_BETTER
        return rival if rival and rival.cost < margin * fit.cost else fit

    def _prune(self, fit: Fit | None) -> Fit | None:
        """Drop the least useful source until the count is met, or all are vouched for."""
        while fit:
            suspects = (
                np.full(len(fit), len(fit) > self._count) if self._count else self._doubtful(fit)
            )
            if not suspects.any():
                break
            keep = np.arange(len(fit)) != np.where(suspects, fit.expansion.gains, np.inf).argmin()
            fit = self._settle(fit.manifold, fit.coordinates[keep], fit.far[keep])
            fit = fit and self._best_wave(fit)
        return fit

    def _nearest_alias(self, fit: Fit) -> Fit:
        """Of a uniform line's grating lobes, prefer the most central, as ESPRIT does."""
        if not self._manifold.geometry.is_uniform_line:
            return fit
        start = fit.coordinates.copy()
        flat = start[:, INVERSE_RANGE] == 0
        start[flat, AZIMUTH] = esprit.nearest_aliases(start[flat, AZIMUTH], self._manifold)
        if np.allclose(start, fit.coordinates):
            return fit
        return self._settle(fit.manifold, start, fit.far) or fit
