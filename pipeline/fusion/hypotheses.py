"""Sets of simultaneous bearings that may point at one emitter, each with the evidence that it does.

Every crossing of two stations' bearings, and every bearing with a range, is a seed. It gathers the
best-fitting bearing of each other station and is fitted again, as in locally optimised RANSAC.
The evidence is the log likelihood ratio against bearings that point anywhere. Two bearings always
cross, so only what is measured beyond that counts.
"""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from pipeline.fusion.bearings import (
    BEARING,
    ELEVATION,
    LOG_RANGE,
    Bearings,
    bands_match,
    crossings,
    points_along,
    predict,
    wrap,
)
from pipeline.fusion.least_squares import gauss_newton_step, predicted_variance
from pipeline.model.types import Indices, Mask, Reals

NONE = -1
BARE_EVIDENCE = 1.0  # of a crossing that nothing confirms or contradicts
HEARING_ODDS = 9.0  # nine stations in ten that hear a frequency see a given emitter on it
# Real stations miss by more than their error bars. Each set is tried with these further errors, so
# that a surveyed network is exacting and a rough one still gets fixes. They run from a survey's 1°
# to a compass's 9°, in steps that put any error between within a factor of √3 of one of them.
# Half of the prior is on no further error, and the rest is even in the logarithm (Jeffreys).
_TOLERANCES = np.radians([0.0, 1.0, 3.0, 9.0])
_LOG_PRIORS = np.log([1, 1 / 3, 1 / 3, 1 / 3])
# Over which an unrelated value would be spread: the compass, a quadrant, and ranges of 1 to 20.
_SPANS = np.array([math.tau, math.pi / 2, math.log(20)])
GATE = 3.5  # standard deviations, which one true bearing in 2,000 exceeds
# The floor's echo can spoil an elevation or a range and leave the bearing right. Taking one in 20
# to be such a stray bounds what it can cost.
_WORST_MISFIT = math.log(20)
_MOST_SEEDS = 400
_MOST_SETS = 400


@dataclass(frozen=True, eq=False)
class Hypotheses:
    members: Indices  # (H, S): a row of the bearings for each station, or NONE
    points: Reals  # (H, 3)
    band: Reals  # (H, 2)
    tolerance: Indices  # (H,): which of the further errors it is tried with
    evidence: Reals  # (H,)

    def __len__(self) -> int:
        return len(self.members)

    def __getitem__(self, rows: object) -> "Hypotheses":
        return Hypotheses(*(column[rows] for column in vars(self).values()))

    def extended(self, other: "Hypotheses") -> "Hypotheses":
        """With those of the others whose sets of bearings are new."""
        new = other[~(other.members[:, None] == self.members).all(-1).any(-1)]
        columns = zip(vars(self).values(), vars(new).values(), strict=True)
        return Hypotheses(*(np.concatenate(column) for column in columns))


class Crossing:
    """The bearings of one moment. Their stations are numbered from 0, and none is empty."""

    def __init__(self, bearings: Bearings) -> None:
        self.bearings = bearings
        rows = [np.flatnonzero(bearings.station == s) for s in range(bearings.station.max() + 1)]
        self._rows = rows
        self._table = np.array([np.resize(own, max(map(len, rows))) for own in rows])  # (S, K)
        self._by_station = bearings[self._table]
        self._variances = np.array([bearings.widened(error) for error in _TOLERANCES])

    def hearing(self, band: Reals) -> int:
        """How many stations have a bearing in the band."""
        return int(bands_match(band, self._by_station.band).any(-1).sum())

    def hypotheses(
        self, members: Indices, points: Reals, random: np.random.Generator
    ) -> Hypotheses:
        """The distinct sets that grow from the given seeds and from fresh ones."""
        given = len(members) * len(_TOLERANCES)
        seeds = [(members, points), self._ranged_seeds(), *self._crossing_seeds(random)]
        members, points = (np.concatenate(part) for part in zip(*seeds, strict=True))
        count, levels = len(members), len(_TOLERANCES)
        sets = Hypotheses(
            members, points, self._band(members), np.zeros(count, np.intp), np.zeros(count)
        )[np.repeat(np.arange(count), levels)]
        sets = replace(sets, tolerance=np.tile(np.arange(levels), count))
        if not count:
            return sets
        unchanged = sets[:given]  # Noise may bring another bearing nearer than an emitter's own.
        for steps in (1, 2):
            sets = self._gather(*self._fit(sets, steps))
            sets = _distinct(sets, np.column_stack([sets.members, sets.tolerance]))[:_MOST_SETS]
            if not len(sets):
                return sets
        sets = self._weigh(self._fit(sets.extended(unchanged), 3)[0])
        sets = _distinct(sets, sets.members)
        return sets[sets.evidence > 0]

    def shared_out(self, sets: Hypotheses) -> Hypotheses:
        """The same emitters, with each station's bearings dealt out one each, where they fit.

        On its own, each of two emitters nearly in line takes whichever bearing is nearer.
        """
        for _ in range(3):
            sets, covariance = self._fit(sets, 2)
            gain = np.maximum(self._gains(sets, covariance), 0)
            members = self._best_rows(gain)
            for station, rows in enumerate(self._rows):
                own = gain[:, station, : len(rows)]
                takers, taken = linear_sum_assignment(own, maximize=True)
                fits = own[takers, taken] > 0
                members[takers[fits], station] = rows[taken[fits]]
            sets = replace(sets, members=members)[self._can_fix(members)]
        return self._weigh(self._fit(sets, 2)[0])

    def _ranged_seeds(self) -> tuple[Indices, Reals]:
        rows = np.flatnonzero(self.bearings.measured[:, LOG_RANGE])
        ranged = self.bearings[rows]
        return self._as_members(rows), points_along(ranged, np.exp(ranged.value[:, LOG_RANGE]))

    def _crossing_seeds(self, random: np.random.Generator) -> list[tuple[Indices, Reals]]:
        """Whole pairs of stations, as many as the budget allows. Later moments try others."""
        pairs, band, count = [], self.bearings.band, 0
        stations = list(combinations(self._rows, 2))
        for index in random.permutation(len(stations)):
            one, other = stations[index]
            first, second = np.nonzero(bands_match(band[one, None], band[other]))
            pairs.append((one[first], other[second]))
            if (count := count + len(first)) >= _MOST_SEEDS:
                break
        if not pairs:
            return []
        first, second = np.concatenate(pairs, axis=1)
        points, is_ahead = crossings(self.bearings[first], self.bearings[second])
        kept = random.permutation(np.flatnonzero(is_ahead))[: 2 * _MOST_SEEDS]
        return [(self._as_members(first[kept], second[kept]), points[kept])]

    def _as_members(self, *columns: Indices) -> Indices:
        members = np.full((len(columns[0]), len(self._rows)), NONE)
        for rows in columns:
            members[np.arange(len(rows)), self.bearings.station[rows]] = rows
        return members

    def _band(self, members: Indices) -> Reals:
        """That of the narrowest member."""
        widths = np.where(members == NONE, np.inf, np.minimum(self.bearings.band[members, 1], 1e99))
        return self.bearings.band[members[np.arange(len(members)), widths.argmin(1)]]

    def _variance(self, sets: Hypotheses) -> Reals:
        variance = self._variances[sets.tolerance[:, None], sets.members]
        return np.where(sets.members[..., None] == NONE, np.inf, variance)

    def _fit(self, sets: Hypotheses, steps: int) -> tuple[Hypotheses, Reals]:
        own, variance, points = self.bearings[sets.members], self._variance(sets), sets.points
        for _ in range(steps):
            residual, jacobian = own.residuals(points[:, None])
            # Cauchy weights, so that a wild elevation or range does not drag the crossing.
            weight = 1 / (variance + residual**2 * np.array([0, 1, 1]) / GATE**2)
            points, covariance = gauss_newton_step(own, points, residual, jacobian, weight)
        return replace(sets, points=points), covariance

    def _gather(self, sets: Hypotheses, covariance: Reals) -> Hypotheses:
        """Each station's likeliest bearing, with a rough evidence to rank by."""
        gain = self._gains(sets, covariance)
        members = self._best_rows(gain)
        evidence = np.maximum(gain.max(-1), 0).sum(1) + _LOG_PRIORS[sets.tolerance]
        sets = replace(sets, members=members, band=self._band(members), evidence=evidence)
        return sets[self._can_fix(members)]

    def _best_rows(self, gain: Reals) -> Indices:
        rows = self._table[np.arange(len(self._table)), gain.argmax(-1)]
        return np.where(gain.max(-1) > 0, rows, NONE)

    def _gains(self, sets: Hypotheses, covariance: Reals) -> Reals:
        """(H, S, K): the log likelihood ratio of each bearing, or -inf outside the gate."""
        table = self._by_station
        predicted, jacobian = predict(sets.points[:, None], table.origin[:, 0], table.axes[:, 0])
        spread = predicted_variance(jacobian, covariance)
        gain = np.zeros((len(sets), *self._table.shape))
        for kind in np.flatnonzero(self.bearings.measured.any(0)).tolist():
            residual = table.value[..., kind] - predicted[..., kind, None]
            variance = (
                self._variances[:, self._table, kind][sets.tolerance] + spread[..., kind, None]
            )
            misfit = (wrap(residual) if kind == BEARING else residual) ** 2 / (2 * variance)
            if kind == BEARING:
                fits = (misfit < GATE**2 / 2) & bands_match(sets.band[:, None, None], table.band)
                gain += np.where(fits, _peak(variance, kind) - misfit, -np.inf)
            else:
                measured = table.measured[..., kind]
                gain += measured * np.maximum(_peak(variance, kind) - misfit, -_WORST_MISFIT)
        return gain

    def _can_fix(self, members: Indices) -> Mask:
        has_range = self.bearings.measured[members, LOG_RANGE] & (members != NONE)
        return ((members != NONE).sum(1) >= 2) | has_range.any(1)

    def _weigh(self, sets: Hypotheses) -> Hypotheses:
        own, variance = self.bearings[sets.members], self._variance(sets)
        residual, _ = own.residuals(sets.points[:, None])
        measured = own.measured & (sets.members[..., None] != NONE)
        peaks = np.where(measured, np.maximum(_peak(variance, np.arange(3)), 0), 0)
        gains = np.where(measured, peaks - residual**2 / (2 * variance), 0)
        gains[..., 1:] = np.maximum(gains[..., 1:], -_WORST_MISFIT)
        # The position takes up two bearings, or a bearing and a range, and the height an elevation.
        spent = np.sort(peaks[..., BEARING], 1)[:, -2:].sum(1)
        is_alone = measured[..., BEARING].sum(1) == 1
        others = gains[..., 1:].sum((1, 2)) - peaks[..., ELEVATION].max(1)
        others -= is_alone * peaks[..., LOG_RANGE].max(1)
        # Together they may lower a crossing, but never rule it out.
        evidence = gains[..., BEARING].sum(1) - spent + np.maximum(others, -BARE_EVIDENCE / 2)
        return replace(sets, evidence=BARE_EVIDENCE + evidence + _LOG_PRIORS[sets.tolerance])


def _peak(variance: Reals, kind: Indices | int) -> Reals:
    """The log likelihood ratio of a measurement that fits exactly."""
    odds = np.where(kind == BEARING, HEARING_ODDS, 1.0)
    return np.log(odds * _SPANS[kind]) - np.log(math.tau * np.minimum(variance, 1e9)) / 2


def _distinct(sets: Hypotheses, keys: Indices) -> Hypotheses:
    """The best of those with equal keys, best first."""
    first: dict[bytes, int] = {}
    for index in np.argsort(-sets.evidence, kind="stable").tolist():
        first.setdefault(keys[index].tobytes(), index)
    return sets[np.array(list(first.values()), np.intp)]
