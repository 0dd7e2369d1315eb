"""The default method: the fit with the greatest evidence, followed from window to window."""

import math
from bisect import bisect
from dataclasses import dataclass, field

from pipeline.estimation.evidence import Eigenvectors
from pipeline.estimation.lockstep import Task
from pipeline.estimation.search_space import SearchSpace
from pipeline.estimation.wsf.fit import Fit, fit_slices
from pipeline.estimation.wsf.lobes import best_lobes
from pipeline.estimation.wsf.start import Search, Verdict
from pipeline.model.types import Reals

_GROWTH = 1.5  # a misfit that grows by less than this is the same misfit
_CERTAIN_ODDS = math.log(1e6)
_SEARCH_EVERY = 32  # windows, while a misfit leaves room for another source


@dataclass(eq=False, slots=True)
class Outcome:
    """What one slice holds."""

    fit: Fit | None = None
    least_odds: float = -math.inf  # of each of its sources, where another fit has shown as much
    spare: Fit | None = None  # a larger one, from which a stated count takes what `fit` lacks
    rivals: list[Reals] = field(default_factory=list)  # places that fit nearly as well
    is_uncalibrated: bool = False
    claimed: Reals | None = None  # a named method's own coordinates for the fit's sources
    dimension: int = 0  # of the subspace that the spectrum should use
    counted: Fit | None = None  # the fit that gave a named method its count, if not its own

    def sources(self, space: SearchSpace) -> list[tuple[Fit, int, float]]:
        """Those to report: each one's fit, its place in that fit, and its log odds."""
        if (fit := self.fit) is None:
            return []
        most = 0.0 if self.is_uncalibrated else math.inf
        wanted = space.wanted(fit) if self.claimed is None else [True] * len(fit)
        # Few elements tell little by a direction, but an eigenvalue may itself rule out chance.
        least = _CERTAIN_ODDS * (fit.assessment.data.certain(fit.row) >= len(fit))
        found = [
            (fit, source, min(max(odds, self.least_odds, least if odds > 0 else odds), most))
            for source, odds in enumerate(fit.source_odds)
            if wanted[source]
        ]
        if spare := self.spare:
            ours, theirs = (each.manifold.steering(each.coordinates) for each in (fit, spare))
            twins: set[int] = set()
            for likeness in abs(ours @ theirs.conj().T).tolist():
                twins.add(max(set(range(len(spare))) - twins, key=likeness.__getitem__, default=-1))
            found += [
                (spare, source, min(spare.source_odds[source], 0.0))
                for source, is_wanted in enumerate(space.wanted(spare))
                if is_wanted and source not in twins
            ]
        return found


@dataclass(frozen=True, slots=True)
class _Memory:
    fit: Fit
    least_odds: float
    is_uncalibrated: bool
    misfits: list[float]  # what the last search could not explain either
    windows: int  # since that search


class WarmStart:
    """Refits the sources last seen near each frequency, and searches only if that could matter."""

    def __init__(self, space: SearchSpace) -> None:
        self._space = space
        self._memories: dict[float, _Memory | None] = {}

    def start(self, data: Eigenvectors) -> "StackSearch":
        last, self._memories = self._memories, {}
        return StackSearch(self._space, data, last, self._memories)


class StackSearch:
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
            verdict = Verdict(fit, memory.least_odds)
            if count and sum(self._space.wanted(fit)) < count:
                yield from search.fill(fit)
                verdict = search.verdict()
            is_uncalibrated, misfits = memory.is_uncalibrated, memory.misfits
            windows = memory.windows + 1
        else:
            yield from search.run(fit)
            verdict, windows = search.verdict(), 0
            fit, (strays, uncalibrated) = verdict.fit, self.data.without_sources[row]
            evidence = fit.log_evidence if fit and (count or fit.is_significant) else -math.inf
            is_uncalibrated = uncalibrated > max(evidence, strays)
            if fit is None or (not count and evidence < max(strays, uncalibrated)):
                return self._remember(row, None, Outcome(is_uncalibrated=is_uncalibrated))
            misfits = [] if fit.is_clean else fit.assessment.misfits[fit.row]
        assert verdict.fit is not None
        fit, rivals = yield from best_lobes(
            verdict.fit, self._space, self.data, self._frequencies_hz[row]
        )
        memory = _Memory(fit, verdict.least_odds, is_uncalibrated, misfits, windows)
        outcome = Outcome(fit, verdict.least_odds, verdict.spare, rivals, is_uncalibrated)
        return self._remember(row, memory, outcome)

    def _recall(self, frequency_hz: float, bandwidth_hz: float) -> _Memory | None:
        after = bisect(self._last_frequencies_hz, frequency_hz)
        beside = self._last_frequencies_hz[max(after - 1, 0) : after + 1]
        nearest = min(beside, key=lambda hz: abs(hz - frequency_hz), default=math.inf)
        return self._last[nearest] if abs(nearest - frequency_hz) <= bandwidth_hz / 2 else None

    def _remember(self, row: int, memory: _Memory | None, outcome: Outcome) -> Outcome:
        if self._final_rows[self._frequencies_hz[row]] == row:
            self._memories[self._frequencies_hz[row]] = memory
        outcome.dimension = min(len(outcome.spare or outcome.fit or ()), self.data.ranks[row])
        return outcome

    def _is_steady(self, fit: Fit, memory: _Memory, count: int | None) -> bool:
        if count and sum(self._space.wanted(fit)) > count:
            return False
        if not (fit.is_significant or (count and memory.least_odds > 0)):
            return False
        if fit.is_clean:
            return True
        if fit.has_room and memory.windows >= _SEARCH_EVERY:
            return False
        now = fit.assessment.misfits[fit.row]
        before = memory.misfits + [0.0] * len(now)
        return all(misfit <= _GROWTH * was for misfit, was in zip(now, before, strict=False))
