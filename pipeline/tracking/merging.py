"""Recognising one detection as two sources that the array cannot tell apart.

Such an unresolved measurement lies near their power-weighted mean and carries their joint power.
Given to either track it would drag it off course, and left over it would start a third.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pipeline.model.places import wrap_angle
from pipeline.model.types import Reals
from pipeline.tracking.association import Match, share_bands
from pipeline.tracking.imm import ImmFilter
from pipeline.tracking.life_cycle import TENTATIVE, Target, Timing
from pipeline.tracking.observations import Observations
from pipeline.tracking.poles import exchanged

_GATE = 15.0
_WIDEST_MERGE = math.radians(30)
# How far from the weighted mean it may be, as a share of the separation, at equal powers.
_MEAN_ERROR = 0.15
_POWER_STD_DB = 0.75
# Correlated sources add to any power, so power alone must not decide.
_GREATEST_POWER_COST = 6.0
_COST_OF_CHANGE = 2.0


class Merge(NamedTuple):
    measurement: int
    tracks: tuple[int, int]
    weight: float  # the first track's share of the power
    power_cost: float
    rival_cost: float  # of the measurement's own match


def find_merges(
    targets: Sequence[Target],
    motions: ImmFilter,
    seen: Observations,
    matches: Sequence[Match],
    timing: Timing,
    scanned: bool,
) -> list[Merge]:
    """The measurements better explained by two confirmed tracks than by their match, if any."""
    candidates = list(_candidates(targets, seen, matches, timing, scanned))
    if not candidates:
        return []
    states, covariances = motions.estimates()
    if polar := [track for track, target in enumerate(targets) if target.polar]:
        states[polar], covariances[polar] = exchanged(states[polar], covariances[polar])
    costs = [
        _cost(merge, targets, states[:, :3], covariances[:, :3, :3], seen, timing)
        for merge in candidates
    ]
    merges: list[Merge] = []
    for cost, merge in sorted(zip(costs, candidates, strict=True)):
        taken = any(
            other.measurement == merge.measurement or set(other.tracks) & set(merge.tracks)
            for other in merges
        )
        if cost < merge.rival_cost and not taken:
            merges.append(merge)
    return merges


def _candidates(
    targets: Sequence[Target],
    seen: Observations,
    matches: Sequence[Match],
    timing: Timing,
    scanned: bool,
) -> Iterator[Merge]:
    """Pairs of neighbours, at least one of them without a match, whose joint power would do."""
    matched = {match.track for match in matches}
    idle = [
        track
        for track, target in enumerate(targets)
        if track not in matched and target.may_merge(timing)
    ]
    if not idle:
        return
    waiting = [targets[track] for track in idle]
    close = np.inner(seen.directions, [t.direction for t in waiting]) > math.cos(_WIDEST_MERGE)
    if scanned:
        close &= share_bands(waiting, seen.measurements, timing).T
    owners = {m.measurement: m for m in matches if targets[m.track].id != TENTATIVE}
    for measurement in close.any(axis=1).nonzero()[0].tolist():
        near = [idle[column] for column in close[measurement].nonzero()[0]]
        snr_db = seen.measurements[measurement].snr_db
        pairs, rival_cost = list(combinations(near, 2)), math.inf
        if match := owners.get(measurement):
            owner = targets[match.track]
            pairs = [(match.track, other) for other in near if owner.may_merge(timing)]
            rival_cost = match.cost + min(_power_cost(snr_db, owner.snr_db), _GREATEST_POWER_COST)
        for pair in pairs:
            first, second = (targets[track] for track in pair)
            weight, joint_db = 0.5, None
            if first.snr_db is not None and second.snr_db is not None:
                weight = 1 / (1 + 10 ** ((second.snr_db - first.snr_db) / 10))
                joint_db = first.snr_db - 10 * math.log10(weight)
            absent = first.is_absent(timing) + second.is_absent(timing)
            cost = _power_cost(snr_db, joint_db)
            cost = cost if absent else min(cost, _GREATEST_POWER_COST)
            if absent < 2 and cost < _GATE:
                yield Merge(measurement, pair, weight, cost, rival_cost)


def _cost(
    merge: Merge,
    targets: Sequence[Target],
    places: Reals,
    covariances: Reals,
    seen: Observations,
    timing: Timing,
) -> float:
    (first, second), weight, rest = merge.tracks, merge.weight, 1 - merge.weight
    gaps = seen.places[merge.measurement] - places[[first, second]]
    gaps[:, 0] = wrap_angle(gaps[:, 0])
    fresh = max(targets[first].fresh_share(timing), targets[second].fresh_share(timing))
    spread = seen.noises[merge.measurement] / fresh
    spread += weight**2 * covariances[first] + rest**2 * covariances[second]
    spread += np.diag((4 * weight * rest * _MEAN_ERROR * (gaps[0] - gaps[1])) ** 2)
    residual = weight * gaps[0] + rest * gaps[1]
    distance = merge.power_cost + float(residual @ np.linalg.solve(spread, residual))
    if not distance <= _GATE:
        return math.inf
    lasting = all(targets[track].seen_s > targets[track].resolved_s for track in merge.tracks)
    change = -_COST_OF_CHANGE if lasting else _COST_OF_CHANGE
    return distance + float(np.linalg.slogdet(spread)[1]) + change


def _power_cost(snr_db: float | None, expected_db: float | None) -> float:
    if snr_db is None or expected_db is None:
        return 0.0
    return ((snr_db - expected_db) / _POWER_STD_DB) ** 2
