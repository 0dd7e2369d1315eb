"""The default method: the fit with the greatest evidence, followed from window to window."""

import math
from bisect import bisect

from pipeline.estimation.evidence import Eigenvectors
from pipeline.estimation.lockstep import Task
from pipeline.estimation.model_order import Fit
from pipeline.estimation.search_space import SearchSpace
from pipeline.estimation.wsf.fit import fit_sources
from pipeline.estimation.wsf.lobes import best_lobes
from pipeline.estimation.wsf.start import Outcome, Search

_GROWTH = 1.5  # a misfit that grows by less than this is the same misfit
_SEARCH_EVERY = 32  # windows, while a misfit leaves room for another source


class WarmStart:
    """Refits the sources last seen near each frequency, and searches only if that could matter."""

    def __init__(self, space: SearchSpace) -> None:
        self._space = space
        self._last: list[tuple[float, int, Outcome]] = []  # by frequency, then by row
        self._next: list[tuple[float, int, Outcome]] = []

    def advance(self) -> None:
        """Begin the next stack."""
        self._last, self._next = sorted(self._next), []

    def solve(
        self, data: Eigenvectors, row: int, count: int | None, bandwidth_hz: float
    ) -> Task[Outcome]:
        frequency_hz, fit = data.slices[row].frequency_hz, None
        if (last := self._recall(frequency_hz, bandwidth_hz)) and last.fit:
            fit = yield from fit_sources(data, last.fit.manifold, last.fit.coordinates)
        if not (last and fit and self._is_steady(fit, last, count)):
            outcome = yield from Search(self._space, data, row, count).run(fit)
        else:
            outcome = Outcome(fit, last.least_odds)
            if count and sum(self._space.wanted(fit)) < count:
                outcome = yield from Search(self._space, data, row, count).fill(fit)
            outcome.is_uncalibrated, outcome.misfits = last.is_uncalibrated, last.misfits
            outcome.age = last.age + 1
        if outcome.fit and self._space.has_high_lobes(grid := self._space.grid_at(frequency_hz)):
            lobes = best_lobes(outcome.fit, self._space, grid, data)
            outcome.fit, outcome.rivals = yield from lobes
        self._next.append((frequency_hz, row, outcome))
        return outcome

    def _recall(self, frequency_hz: float, bandwidth_hz: float) -> Outcome | None:
        after = bisect(self._last, (frequency_hz, math.inf))
        around = self._last[max(after - 1, 0) : after + 1]
        beside = [(abs(hz - frequency_hz), row, outcome) for hz, row, outcome in around]
        return min(beside)[2] if beside and min(beside)[0] <= bandwidth_hz / 2 else None

    def _is_steady(self, fit: Fit, last: Outcome, count: int | None) -> bool:
        if count and sum(self._space.wanted(fit)) > count:
            return False
        if not (fit.is_significant or (count and last.least_odds > 0)):
            return False
        if fit.is_clean:
            return True
        if fit.has_room and last.age >= _SEARCH_EVERY:
            return False
        before = [*last.misfits, *[0.0] * len(fit.misfits)]
        return all(now <= _GROWTH * was for now, was in zip(fit.misfits, before, strict=False))
