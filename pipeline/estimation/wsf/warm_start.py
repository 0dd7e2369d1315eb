"""The default method: the exact-model fit, followed from window to window."""

from dataclasses import dataclass

import numpy as np

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.model_order import (
    doubtful,
    echo_bar,
    explains_all,
    noise_bar,
    settle,
    signal_bar,
)
from pipeline.estimation.search_space import SearchSpace
from pipeline.estimation.wsf.fit import Fit, noise_limit
from pipeline.estimation.wsf.start import Search, rebalanced
from pipeline.model.places import AZIMUTH
from pipeline.model.types import Reals

_FAST = 10  # standard deviations a hop
_GROWTH = 1.5  # a leftover that grows by less than this is the same leftover


class ExactSolver:
    """Limits say which sources are wanted, but one outside them still reaches the array.

    Left out of the model it would bias the others and pass its sidelobes off as sources. So when
    the limited region cannot explain the data, the whole side is searched as well.
    """

    def __init__(self, space: SearchSpace) -> None:
        self._region = space.manifold.region
        self._limited = _Follower(space)
        self._unlimited = _Follower(space.unlimited) if space.unlimited else None

    def solve(self, subspace: Subspace, count: int | None) -> tuple[Fit | None, list[int]]:
        """The fit, if there are sources, and which of them lie within the limits."""
        fit = self._limited.solve(subspace.at_most(count) if count else subspace, count)
        if self._unlimited and subspace.rank and not (fit and explains_all(fit)):
            wider = self._unlimited.solve(subspace, None, hint=fit)
            if wider and (fit is None or _share_left(wider) < _share_left(fit) / 2):
                inside = self._region.contains(self._region.places(wider.coordinates))
                if not inside.all():
                    return wider, np.flatnonzero(inside).tolist()
        return fit, list(range(len(fit or ())))


def _share_left(fit: Fit) -> float:
    return fit.cost / (fit.cost + sum(fit.expansion.gains))


def _drift(before: Fit, now: Fit) -> Reals | None:
    drift = now.coordinates - before.coordinates
    azimuths = zip(drift[:, AZIMUTH].tolist(), now.covariance.diagonal().tolist(), strict=False)
    return drift if any(moved**2 > _FAST**2 * variance for moved, variance in azimuths) else None


@dataclass(frozen=True)
class _Leftover:
    """What a fit leaves unexplained, as shares of the signal."""

    cost: float = 0.0
    best_gain: float = 0.0  # of one more source
    signals: int = 0  # eigenvalues that stand out from the misfit


class _Follower:
    """Refits the last window's sources, and searches afresh only if that could matter."""

    def __init__(self, space: SearchSpace) -> None:
        self._space = space
        self._last: Fit | None = None
        self._drift: Reals | None = None  # of its coordinates in a hop, if well above their noise
        self._searched = _Leftover()  # what the last search could not explain either

    def solve(self, subspace: Subspace, count: int | None, hint: Fit | None = None) -> Fit | None:
        fit = self._follow(subspace, count)
        self._drift = _drift(self._last, fit) if fit and self._last else None
        if fit is None:
            fit = Search(self._space, subspace, count).run(hint)
            if fit and not explains_all(fit):
                self._searched = self._leftover(fit, subspace)
        self._last = fit and rebalanced(fit)
        return self._last

    def _follow(self, subspace: Subspace, count: int | None) -> Fit | None:
        last, beams = self._last, self._space.beams
        if last is None or count not in (None, len(last)):
            return None
        start = last.coordinates
        if self._drift is not None:  # so that a fast source takes one step, like a slow one
            start = last.manifold.region.clip(start + self._drift)
        fit = settle(subspace.weighted, last.manifold, start, last.far)
        if fit is None or (count is None and any(doubtful(fit, subspace, beams))):
            return None
        if explains_all(fit):
            self._searched = _Leftover()
            return fit
        if self._is_unlucky_motion(fit, subspace):
            return fit
        now, before = self._leftover(fit, subspace), self._searched
        steady = (
            now.cost <= _GROWTH * max(before.cost, noise_limit(fit.noise_cost) / subspace.energy)
            and now.best_gain
            <= max(_GROWTH * before.best_gain, echo_bar(fit, beams) / _GROWTH / subspace.energy)
            and now.signals <= max(before.signals, len(fit))
        )
        return fit if steady else None

    def _is_unlucky_motion(self, fit: Fit, subspace: Subspace) -> bool:
        """Noise alone fails the test for motion in one window in a hundred, but hides no source."""
        if fit.motion is None or fit.motion.cost > _GROWTH * fit.motion.noise_limit:
            return False
        beam_grid, channels = self._space.beam_grid, len(fit.manifold.geometry)
        moving = fit.manifold.respond(fit.coordinates).reshape(-1, channels)
        if len(moving) > beam_grid.elements / 2:  # they would span any newcomer too
            return False
        faintest = noise_bar(subspace) * beam_grid.elements / channels
        return beam_grid.gains(subspace.weighted, moving).max() < faintest / _GROWTH

    def _leftover(self, fit: Fit, subspace: Subspace) -> _Leftover:
        gains = self._space.beam_grid.gains(subspace.weighted, fit.expansion.responses)
        signals = int(np.greater(subspace.weights, signal_bar(fit, subspace)).sum())
        return _Leftover(fit.cost / subspace.energy, gains.max() / subspace.energy, signals)
