"""Recognising one detection as two sources that the array cannot tell apart.

Such an unresolved measurement lies near their power-weighted mean and carries their joint power.
Given to either track it would drag it off course, and left over it would start a third.
"""

import math
from collections.abc import Sequence

import numpy as np

from pipeline.model.places import wrap_angle
from pipeline.tracking.association import Match, in_band
from pipeline.tracking.imm import ImmFilter
from pipeline.tracking.life_cycle import TENTATIVE, Epoch, Target
from pipeline.tracking.observations import Observation, direction, errors_of
from pipeline.tracking.poles import exchanged

_GATE = 15.0
_WIDEST_MERGE = math.radians(30)
# How far from the weighted mean it may be, as a share of the separation, at equal powers.
_MEAN_ERROR = 0.15
_POWER_STD_DB = 0.75
# Correlated sources add to any power, so power alone must not decide.
_GREATEST_POWER_COST = 6.0
_COST_OF_CHANGE = 2.0


def find_merges(
    targets: Sequence[Target],
    observations: Sequence[Observation],
    matches: Sequence[Match],
    motions: ImmFilter,
    epoch: Epoch,
) -> dict[Observation, set[Target]]:
    """The measurements better explained by two confirmed tracks than by their match, if any."""
    matched = {match.target for match in matches}
    owners = {match.seen: match for match in matches if match.target.id != TENTATIVE}
    idle = [target for target in targets if target not in matched and target.may_merge(epoch)]
    neighbours: dict[Observation, list[Target]] = {}
    candidates = []
    for target, seen in in_band(idle, observations, epoch):
        if math.dist(target.direction, direction(seen.place)) > _WIDEST_MERGE:
            continue
        partners, rival_cost = neighbours.get(seen, []), math.inf
        neighbours[seen] = [*partners, target]
        if match := owners.get(seen):
            partners = [match.target] if match.target.may_merge(epoch) else []
            power_cost = _power_cost(seen.found.snr_db, match.target.snr_db)
            rival_cost = match.cost + min(power_cost, _GREATEST_POWER_COST)
        for partner in partners:
            if (cost := _cost(seen, partner, target, motions, epoch)) < rival_cost:
                candidates.append((cost, seen, {partner, target}))

    merges: dict[Observation, set[Target]] = {}
    for _, seen, pair in sorted(candidates, key=lambda candidate: candidate[0]):
        if all(map(pair.isdisjoint, merges.values())):
            merges.setdefault(seen, pair)
    return merges


def _cost(
    seen: Observation, first: Target, second: Target, motions: ImmFilter, epoch: Epoch
) -> float:
    weight, joint_db = 0.5, None  # the first's share of the power
    if first.snr_db is not None and second.snr_db is not None:
        weight = 1 / (1 + 10 ** ((second.snr_db - first.snr_db) / 10))
        joint_db = first.snr_db - 10 * math.log10(weight)
    absent = first.is_absent(epoch) + second.is_absent(epoch)
    distance = _power_cost(seen.found.snr_db, joint_db)
    distance = distance if absent else min(distance, _GREATEST_POWER_COST)
    if absent == 2 or distance > _GATE:
        return math.inf

    states, covariances = motions.estimates([first.row, second.row])
    if polar := [row for row, target in enumerate((first, second)) if target.polar]:
        states[polar], covariances[polar] = exchanged(states[polar], covariances[polar])
    gaps, rest = seen.place - states[:, :3], 1 - weight
    gaps[:, 0] = wrap_angle(gaps[:, 0])
    spread = errors_of([seen])[0][0] / max(first.fresh_share(epoch), second.fresh_share(epoch))
    spread += weight**2 * covariances[0, :3, :3] + rest**2 * covariances[1, :3, :3]
    spread += np.diag((4 * weight * rest * _MEAN_ERROR * (gaps[0] - gaps[1])) ** 2)
    residual = weight * gaps[0] + rest * gaps[1]
    distance += float(residual @ np.linalg.solve(spread, residual))
    if not distance <= _GATE:
        return math.inf
    lasting = first.seen_s > first.resolved_s and second.seen_s > second.resolved_s
    change = -_COST_OF_CHANGE if lasting else _COST_OF_CHANGE
    return distance + float(np.linalg.slogdet(spread)[1]) + change


def _power_cost(snr_db: float | None, expected_db: float | None) -> float:
    if snr_db is None or expected_db is None:
        return 0.0
    return ((snr_db - expected_db) / _POWER_STD_DB) ** 2
