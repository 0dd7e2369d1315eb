"""One window's search for the exact-model fit's global minimum, from nothing.

There are four starts, cheapest first, and the misfit says when the next is needed: ESPRIT, the
strong eigenvectors' peaks, adding sources one by one, and a sparse fit of the whole grid.
"""

import math

import numpy as np

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.methods import esprit
from pipeline.estimation.model_order import (
    GHOST_CHANCE,
    doubtful,
    explains_all,
    nearly_explains,
    settle,
)
from pipeline.estimation.search_space import SearchSpace
from pipeline.estimation.wsf.fit import Fit, at_rest, expand, fit_sources, noise_limit, step
from pipeline.model.manifold import Manifold
from pipeline.model.places import INVERSE_RANGE
from pipeline.model.types import Complexes, Mask, Reals

MOST_COUNTED = 24

# Coherent sources hide each other until most are in the model, so the search looks this many
# unconvincing sources ahead.
_PATIENCE = 3
_MOST_ECHOES = 10
_ISOLATED = 0.9  # the share of a response outside the others' span
_CLEARLY_BETTER = 0.8
_MERGER_MISFIT = 0.2
_HOPELESS = 0.7  # the share of the signal left by a start that no fit will rescue
_STRONG = 10  # times the weight that noise can give an eigenvector
# The nearest grid points are the best at imitating several sources, so one start goes without them.
_SPARSE_NEARNESS = (0.35, 1.0)


class Search:
    """Finds `count` sources, or if that is None, as many as the data vouch for."""

    def __init__(
        self,
        space: SearchSpace,
        subspace: Subspace,
        count: int | None,
        data: Complexes | None = None,
    ) -> None:
        self._space, self._subspace, self._count = space, subspace, count
        self._manifold = space.manifold
        self._data = subspace.weighted if data is None else data
        self._best_of_size: dict[int, Fit] = {}

    def run(self, hint: Fit | None = None) -> Fit | None:
        quick = self._from_esprit()
        if quick and explains_all(quick) and (found := self._prune(quick)) and explains_all(found):
            return found
        start = hint and self._settle(self._manifold, hint.coordinates, hint.far)
        found = self._prune(self._grow(start or self._from_strong()))
        for nearness in _SPARSE_NEARNESS:
            if found and not self._may_hide_mergers(found):
                break
            start = self._from_sparse(max(len(found or ()), 5) + _PATIENCE, nearness)
            rivals = found, self._prune(self._grow(start))
            found = min(filter(None, rivals), key=self._badness, default=None)
        if found and self._count and (data := _balanced(found)) is not None:
            again = Search(self._space, self._subspace, self._count, data)
            found = _judged_on(self._data, again._improve_on(found)) or found
        return found and self._central_alias(found)

    def _improve_on(self, fit: Fit) -> Fit | None:
        """The better of this fit and a fresh one."""
        self._settle(fit.manifold, fit.coordinates, fit.far)
        return self._far_if_as_good(self._prune(self._grow(None)))

    def _settle(self, manifold: Manifold, start: Reals, far: Mask) -> Fit | None:
        """Fit from this start, and remember the best of each size for pruning to fall back on."""
        fit = settle(self._data, manifold, start, far) if len(start) else None
        if fit and fit.cost < self._best_of_size.setdefault(len(fit), fit).cost:
            self._best_of_size[len(fit)] = fit
        return fit

    def _doubtful(self, fit: Fit) -> list[bool]:
        return doubtful(fit, self._subspace, self._space.beams)

    def _may_hide_mergers(self, fit: Fit) -> bool:
        """Mergers are of coherent sources, so they leave crowded echoes or a large misfit."""
        echoes = len(fit) - self._subspace.rank
        if nearly_explains(fit):
            crowded = min(fit.expansion.novelty) < _ISOLATED * self._data.shape[1]
            return echoes > 0 and (crowded or not explains_all(fit))
        if echoes >= _MOST_ECHOES - _PATIENCE:  # a wrong model, which no other start will mend
            return False
        return echoes > 0 or len(fit) > 2 or fit.cost > _MERGER_MISFIT * self._subspace.energy

    def _badness(self, fit: Fit) -> tuple[bool, float]:
        """An information criterion that takes the misfit as noise of unknown power."""
        if self._count:
            return len(fit) != self._count, fit.cost
        misfit = len(self._manifold.geometry) * math.log(max(fit.cost, noise_limit(fit.noise_cost)))
        return False, misfit + self._price() * len(fit)

    def _price(self) -> float:
        """The gain, in units of the misfit, that the luckiest of all beams gets by chance."""
        return math.log(self._space.beams / GHOST_CHANCE)

    def _from_esprit(self) -> Fit | None:
        """On a uniform line, incoherent sources that are not very near need no grid."""
        rank = self._subspace.rank
        suitable = rank == self._count if self._count else rank <= MOST_COUNTED
        if not (suitable and self._manifold.geometry.is_uniform_line):
            return None
        start = esprit.locate(self._subspace, rank, self._manifold)
        glance = expand(self._data, self._manifold, start) if len(start) == rank else None
        if glance is None or glance.cost > _HOPELESS * self._subspace.energy:
            return None
        return self._settle(self._manifold, start, np.ones(rank, bool))

    def _from_strong(self) -> Fit | None:
        """A shortcut to where adding them one by one would lead, if each has an eigenvector."""
        subspace = self._subspace
        strong = sum(weight > _STRONG * subspace.certain_weight for weight in subspace.weights)
        if not 1 < strong <= min(self._count or MOST_COUNTED, self._data.shape[1] // 3):
            return None
        start = self._space.beam_grid.within(self._data[:strong])
        fit = self._settle(self._manifold, start, self._at_far_limit(start))
        if fit is None or nearly_explains(fit):
            return fit
        left = sum(fit.expansion.column_costs[:strong])
        return fit if left < 1.5 * noise_limit(strong * fit.spare) else None

    def _from_sparse(self, most: int, nearness: float) -> Fit | None:
        start = self._space.beam_grid.together(
            self._data, min(most, self._data.shape[1] // 2), nearness
        )
        return self._settle(self._manifold, start, self._at_far_limit(start))

    def _at_far_limit(self, coordinates: Reals) -> Mask:
        return coordinates[:, INVERSE_RANGE] <= self._manifold.region.low[INVERSE_RANGE]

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
                miss = _PATIENCE if nearly_explains(fit) else 1
                misses = misses + miss if self._doubtful(fit)[-1] else 0
        return fit

    def _wants_more(self, fit: Fit | None) -> bool:
        if fit is None or len(fit) < (self._count or 0):
            return True
        most = (
            self._count + _PATIENCE
            if self._count
            else min(MOST_COUNTED, self._subspace.rank + _MOST_ECHOES)
        )
        most = min(most, len(self._manifold.geometry) - 1)
        room = len(fit) < self._subspace.rank or fit.spare >= 2
        return room and len(fit) < most and not explains_all(fit)

    def _add(self, fit: Fit | None) -> Fit | None:
        known = fit.expansion.responses if fit else self._data[:0]
        candidate = self._space.beam_grid.best(self._data, known)
        far = self._at_far_limit(candidate)
        if fit is None:
            return self._settle(self._manifold, candidate, far)
        start = np.concatenate([fit.coordinates, candidate])
        return self._settle(fit.manifold, start, np.concatenate([fit.far, far]))

    def _best_wave(self, fit: Fit) -> Fit:
        """A near source may be weaker at the array's far end, which would pass for echoes."""
        if explains_all(fit) or fit.far.all() or not fit.coordinates[:, INVERSE_RANGE].any():
            return fit
        was_spreading = fit.manifold.response.wave == "spreading"
        other = self._manifold.with_wave("spherical" if was_spreading else "spreading")
        margin = 1.0 if was_spreading else _CLEARLY_BETTER
        glance = expand(self._data, other, fit.coordinates)
        if glance is None or step(glance, fit.far).cost > margin * fit.cost:
            return fit
        rival = settle(self._data, other, fit.coordinates, fit.far)
        return rival if rival and rival.cost < margin * fit.cost else fit

    def _prune(self, fit: Fit | None) -> Fit | None:
        """Drop the least useful source until the count is met, or all are vouched for."""
        while fit:
            if (
                best := self._best_of_size.get(len(fit), fit)
            ).cost < fit.cost - 1 and not explains_all(fit):
                fit = self._best_wave(best)
            surplus = [len(fit) > (self._count or 0)] * len(fit)
            suspects = surplus if self._count else self._doubtful(fit)
            if not any(suspects):
                break
            order = np.argsort(np.where(suspects, fit.expansion.gains, np.inf))
            # If the rest are inseparable without that one, the next weakest goes too.
            rests = (np.sort(order[dropped:]) for dropped in range(1, len(fit)))
            manifold, coordinates, far = fit.manifold, fit.coordinates, fit.far
            fits = (self._settle(manifold, coordinates[rest], far[rest]) for rest in rests)
            fit = next(filter(None, fits), None)
            fit = fit and self._best_wave(fit)
        return fit

    def _far_if_as_good(self, fit: Fit | None) -> Fit | None:
        """A near source can straddle two far features, in a minimum that is sharp but not deep."""
        for source in range(len(fit or ())):
            if fit and not fit.far[source]:
                far = fit.far | (np.arange(len(fit)) == source)
                rival = fit_sources(self._data, fit.manifold, fit.coordinates, far)
                fit = rival if rival and rival.cost < fit.cost + self._price() else fit
        return fit

    def _central_alias(self, fit: Fit) -> Fit:
        start = esprit.central_aliases(fit.coordinates, self._manifold)
        if np.allclose(start, fit.coordinates):
            return fit
        return self._settle(fit.manifold, start, fit.far) or fit


def rebalanced(fit: Fit) -> Fit:
    """The fit with each eigenvector weighted by its own misfit, where that could matter."""
    if (data := _balanced(fit)) is None:
        return fit
    moved = settle(data, fit.manifold, fit.coordinates, fit.far)
    return _judged_on(fit.expansion.data, moved) or fit


def _balanced(fit: Fit) -> Complexes | None:
    """Weighted by the noise alone, weak sources get spent on mending the strongest one's misfit."""
    expansion, count = fit.expansion, len(fit)
    if min(count, len(expansion.data)) < 2 or explains_all(fit):
        return None
    levels = np.maximum(np.divide(expansion.column_costs[:count], max(fit.spare, 0.5)), 1.0)
    return expansion.data[:count] / np.sqrt(levels)[:, None]


def _judged_on(data: Complexes, fit: Fit | None) -> Fit | None:
    """The same places, with the misfit and error bars that these data give them."""
    expansion = fit and expand(data, fit.manifold, fit.coordinates)
    return at_rest(expansion, fit.far) if fit and expansion else None
