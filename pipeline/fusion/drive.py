"""Standing emitters, from the bearings that moving arrays took along their way.

Emitters are found one after another by RANSAC, so that echoes have no say, and are then fitted to
all their bearings together with each array's error of heading.
"""

import math

import numpy as np

from pipeline.fusion.bearings import (
    BEARING,
    Bearings,
    bands_match,
    crossings,
    points_along,
    predict,
    wrap,
)
from pipeline.fusion.least_squares import gauss_newton_step, information, invert
from pipeline.fusion.triangulation import Position
from pipeline.model.types import Mask, Reals

MOST_BEARINGS = 4096
_LEAST_BEARINGS = 8
_LEAST_SHARE = 0.35  # of the looks from near enough; a wall's echo comes and goes
_LEAST_PARALLAX = math.radians(1.0)  # one standard deviation
_SEEDS = 48  # pairs; with the least share of true bearings, one is true in 99.8% of searches
_FAR = 30.0  # times the journey
_JUDGES = 400  # bearings that rank the seeds
_SEARCH_TOLERANCE = math.radians(2.0)
_GATE = 3.0  # standard deviations
_BLOCKS = 12  # batches of residuals
_MAD_TO_STD = 1.4826
_MOST_ATTEMPTS = 64
_LEAST_NEWS = 0.005  # the share of new bearings that is worth another search


class Drive:
    """`heading_error` is that of each array throughout, in radians."""

    def __init__(self, heading_error: float) -> None:
        self._heading_error = heading_error
        self._parts: list[Bearings] = []
        self._count = 0
        self._found: list[Position] = []
        self._news = 0  # bearings since the last search
        self._random = np.random.default_rng(0)

    def add(self, bearings: Bearings) -> None:
        if len(bearings):
            self._parts.append(bearings)
            self._count += len(bearings)
            self._news += len(bearings)
        if self._count > MOST_BEARINGS:
            self._parts = [_thinned(Bearings.join(self._parts), MOST_BEARINGS * 3 // 4)]
            self._count = len(self._parts[0])

    def locate(self, is_last: bool = False) -> list[Position]:
        """Best supported first. A few bearings among thousands wait for more, if any will come."""
        if self._news > (0 if is_last else _LEAST_NEWS * self._count):
            self._news, self._parts = 0, [Bearings.join(self._parts)]
            self._found = self._search(self._parts[0])
        return self._found

    def _search(self, everything: Bearings) -> list[Position]:
        """Each band is searched until it has failed twice."""
        found: list[Position] = []
        is_free, has_failed = np.ones(len(everything), bool), np.zeros(len(everything), bool)
        known = [(position.point, position.band) for position in self._found]
        for _ in range(_MOST_ATTEMPTS):
            if is_free.sum() < _LEAST_BEARINGS:
                break
            point, band = self._best_seed(everything[is_free], known)
            is_heard = bands_match(band, everything.band)
            rows = np.flatnonzero(is_free & is_heard)
            position, is_used = self._fit(everything[rows], point)
            is_free[rows[is_used]] = False
            if position and _is_heard_enough(position, everything[is_heard]):
                if _has_parallax(position):
                    found.append(position)
            else:
                is_free &= ~(is_heard & has_failed)
                has_failed |= is_heard
        return sorted(found, key=lambda position: -len(position.bearings))

    def _best_seed(self, free: Bearings, known: list[tuple[Reals, Reals]]) -> tuple[Reals, Reals]:
        first = self._random.integers(len(free), size=_SEEDS)
        partners = bands_match(free.band[first, None], free.band)
        second = (partners * self._random.random(partners.shape)).argmax(1)
        points, is_ahead = crossings(free[first], free[second])
        # Rays that do not cross stand for an emitter too far to locate, which still claims its own.
        journey_m = np.linalg.norm(np.ptp(free.origin, axis=0))
        points[~is_ahead] = points_along(free[first[~is_ahead]], _FAR * journey_m + 1)
        points = np.array([*(point for point, _ in known), *points])
        bands = np.array([*(band for _, band in known), *free.band[first]])
        judges = free[self._random.permutation(len(free))[:_JUDGES]]
        residual = judges.residuals(points[:, None])[0][..., BEARING]
        misfit = residual**2 / judges.widened(_SEARCH_TOLERANCE)[:, BEARING] / _GATE**2
        scores = np.sum(bands_match(bands[:, None], judges.band) * np.maximum(1 - misfit, 0), 1)
        return points[scores.argmax()], bands[scores.argmax()]

    def _fit(self, bearings: Bearings, point: Reals) -> tuple[Position | None, Mask]:
        """The position if there is one, and which bearings point at it."""
        stations = np.unique(bearings.station, return_inverse=True)[1]
        turns = np.zeros((len(bearings), 3, stations.max() + 1))
        turns[np.arange(len(bearings)), BEARING, stations] = 1.0
        prior = np.diag([0.0] * 3 + [self._heading_error**-2] * turns.shape[-1])
        offsets, further, inflation = np.zeros(turns.shape[-1]), _SEARCH_TOLERANCE, 1.0
        was_used = np.zeros(len(bearings), bool)
        for _ in range(10):
            residual, jacobian = bearings.residuals(point)
            residual -= turns @ offsets
            variance = bearings.widened(further)
            is_inside = residual**2 < _GATE**2 * variance
            is_used = is_inside[:, BEARING]
            if is_used.sum() < _LEAST_BEARINGS:
                return None, is_used
            further = _further_error(residual[is_used, BEARING], bearings[is_used])
            scores = (residual / np.sqrt(variance))[is_used, BEARING]
            inflation = _correlation_factor(scores)
            weight = (is_inside & is_used[:, None]) / (variance * inflation)
            # Elevations and ranges only pin the height: their errors last, and are not modelled.
            weight[:, 1:] = is_used[:, None] / (variance[:, 1:] + residual[:, 1:] ** 2)
            weight[:, 1:] /= is_used.sum()
            slopes = np.concatenate([jacobian, turns], -1)
            covariance = _scaled_inverse(information(slopes, weight) + prior)
            gradient = np.einsum("nkx,nk->x", slopes, weight * residual)
            gradient[3:] -= offsets / self._heading_error**2
            change = (covariance @ gradient)[3:]
            offsets, residual = offsets + change, residual - turns @ change
            last, (point, _) = point, gauss_newton_step(bearings, point, residual, jacobian, weight)
            is_still = np.sum(weight * (jacobian @ (point - last)) ** 2) < 0.1
            if is_still and np.mean(is_used != was_used) < 0.01:
                break
            was_used = is_used
        return Position(point, covariance[:3, :3], bearings[is_used]), is_used


def _scaled_inverse(matrix: Reals) -> Reals:
    """For a matrix whose rows are in metres and in radians."""
    metres = math.sqrt(max(np.trace(matrix[:3, :3]), 1e-30))
    scale = np.concatenate([[metres] * 3, np.sqrt(np.diag(matrix)[3:])])
    return invert(matrix / np.outer(scale, scale)) / np.outer(scale, scale)


def _further_error(residual: Reals, bearings: Bearings) -> float:
    """How much wider the residuals scatter than their error bars say, by their median."""
    scatter = _MAD_TO_STD * np.median(np.abs(residual))
    return math.sqrt(max(scatter**2 - np.median(bearings.variance[:, BEARING]), 0.0))


def _correlation_factor(scores: Reals) -> float:
    """How many successive residuals are worth one independent one.

    Batch means see slow errors of any kind, but not those that outlast a batch. The correlation of
    neighbours sees those, if the errors are a first-order autoregression.
    """
    blocks = np.array_split(scores, min(_BLOCKS, len(scores)))
    by_batches = sum(float(block.sum()) ** 2 / len(block) for block in blocks) / (len(blocks) - 3)
    correlation = float(scores[1:] @ scores[:-1]) / max(float(scores @ scores), 1e-30)
    correlation = min(correlation + (2 + 4 * correlation) / len(scores), 0.999)  # less its bias
    return min(max(1.0, by_batches, (1 + correlation) / (1 - correlation)), len(scores))


def _has_parallax(position: Position) -> bool:
    """Whether one array's own journey places it. Two that barely move could cross falsely."""
    bearings = position.bearings
    angles = predict(position.point, bearings.origin, bearings.axes)[0][:, BEARING]
    for station in np.unique(bearings.station):
        own = angles[bearings.station == station]
        if np.std(wrap(own - own[0])) > _LEAST_PARALLAX:
            return True
    return False


def _is_heard_enough(position: Position, heard: Bearings) -> bool:
    """An emitter should be seen from most places as near as those it was seen from."""
    reach = np.quantile(np.linalg.norm(position.bearings.origin - position.point, axis=1), 0.9)
    is_near = np.linalg.norm(heard.origin - position.point, axis=1) <= reach
    looks = len(np.unique(heard.time_s[is_near]))
    return 0.9 * len(np.unique(position.bearings.time_s)) >= _LEAST_SHARE * looks


def _thinned(bearings: Bearings, most: int) -> Bearings:
    """Whole looks go: first those from nearly the same place as the one before, and the old.

    So waiting at a crossroads does not crowd out the journey, and a journey of any length keeps a
    trace of its start and the detail of its last minutes.
    """
    while len(bearings) > most:
        is_start = np.diff(bearings.time_s, prepend=-np.inf) != 0
        look, starts = np.cumsum(is_start) - 1, np.flatnonzero(is_start)
        if len(starts) < 2:
            return bearings[:most]
        steps = np.linalg.norm(np.diff(bearings.origin[starts], axis=0), axis=1)
        behind = np.cumsum(steps[::-1])[::-1] + 1e-9
        worth = (steps / np.sqrt(behind))[::2]  # of every other look, so that no stretch vanishes
        count = math.ceil(len(starts) * (1 - most / len(bearings)))
        bearings = bearings[~np.isin(look, 2 * np.argsort(worth)[:count] + 1)]
    return bearings
