"""The default method: the fit with the greatest evidence, followed from window to window."""

import math
from bisect import bisect
from dataclasses import dataclass, field

from pipeline.estimation.evidence import Eigenvectors
from pipeline.estimation.lockstep import Task
from pipeline.estimation.search_space import SearchSpace
from pipeline.estimation.wsf.fit import Fit, fit_slices
from pipeline.estimation.wsf.start import Search
from pipeline.model.types import Reals

_GROWTH = 1.5  # a misfit that grows by less than this is the same misfit
_SEARCH_EVERY = 32  # windows, while a misfit leaves room for another source


@dataclass(eq=False, slots=True)
class Outcome:
    """What one slice holds."""

    fit: Fit | None = None
    rivals: list[Reals] = field(default_factory=list)  # places that fit nearly as well
    is_uncalibrated: bool = False
    claimed: Reals | None = None  # a named method's own coordinates for the fit's sources
    dimension: int = 0  # of the subspace that the spectrum should use
    counted: Fit | None = None  # the fit that gave a named method its count, if not its own


@dataclass(frozen=True, slots=True)
class _Memory:
    fit: Fit
    is_uncalibrated: bool
    misfits: list[float]  # what the last search could not explain either
    windows: int  # since that search


class WarmStart:
    """Refits the sources last seen near each frequency, and searches only if that could matter."""

    def __init__(self, space: SearchSpace) -> None:
        self._space = space
        self._memories: dict[float, _Memory | None] = {}

    def start(self, data: Eigenvectors) -> "Window":
        last, self._memories = self._memories, {}
        return Window(self._space, data, last, self._memories)


class Window:
    """The tasks of one stack."""

    def __init__(
        self,
        space: SearchSpace,
        data: Eigenvectors,
        last: dict[float, _Memory | None],
        memories: dict[float, _Memory | None],
    ) -> None:
        self._space, self.data, self._last, self._memories = space, data, last, memories
        self._last_frequencies_hz = sorted(last)
        self._frequencies_hz = data.frequencies_hz.tolist()
        self._final_rows = {hz: row for row, hz in enumerate(self._frequencies_hz)}

    def solve(self, row: int, count: int | None, bandwidth_hz: float) -> Task[Outcome]:
        memory = self._recall(self._frequencies_hz[row], bandwidth_hz)
        fit = None
        if memory:
            last = memory.fit
            fit = yield (fit_slices, self.data, last.manifold, len(last)), last.coordinates
        search = Search(self._space, self.data, row, count)
        if fit and memory and self._is_steady(fit, memory, count):
            fit, rivals = yield from search.best_lobes(fit)
            memory = _Memory(fit, memory.is_uncalibrated, memory.misfits, memory.windows + 1)
            return self._remember(row, memory, Outcome(fit, rivals, memory.is_uncalibrated))

        fit = yield from search.run(fit)
        strays, uncalibrated = self.data.without_sources[row]
        evidence = fit.log_evidence if fit and (count or fit.is_significant) else -math.inf
        is_uncalibrated = uncalibrated > max(evidence, strays)
        if fit is None or (not count and evidence < max(strays, uncalibrated)):
            return self._remember(row, None, Outcome(None, [], is_uncalibrated))
        fit, rivals = yield from search.best_lobes(fit)
        memory = _Memory(fit, is_uncalibrated, fit.assessment.misfits[fit.row], 0)
        return self._remember(row, memory, Outcome(fit, rivals, is_uncalibrated))

    def _recall(self, frequency_hz: float, bandwidth_hz: float) -> _Memory | None:
        after = bisect(self._last_frequencies_hz, frequency_hz)
        beside = self._last_frequencies_hz[max(after - 1, 0) : after + 1]
        nearest = min(beside, key=lambda hz: abs(hz - frequency_hz), default=math.inf)
        return self._last[nearest] if abs(nearest - frequency_hz) <= bandwidth_hz / 2 else None

    def _remember(self, row: int, memory: _Memory | None, outcome: Outcome) -> Outcome:
        if self._final_rows[self._frequencies_hz[row]] == row:
            self._memories[self._frequencies_hz[row]] = memory
        outcome.dimension = min(len(outcome.fit or ()), self.data.ranks[row])
        return outcome

    def _is_steady(self, fit: Fit, memory: _Memory, count: int | None) -> bool:
        if count and sum(self._space.wanted(fit)) != count:
            return False
        if not (fit.is_significant or (count and not memory.fit.is_significant)):
            return False
        if fit.is_clean:
            return True
        if fit.has_room and memory.windows >= _SEARCH_EVERY:
            return False
        now = fit.assessment.misfits[fit.row]
        before = memory.misfits + [0.0] * len(now)
        return all(misfit <= _GROWTH * was for misfit, was in zip(now, before, strict=False))
