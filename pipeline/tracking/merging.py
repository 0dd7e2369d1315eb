"""Recognising one detection as two sources that the array cannot tell apart.

Such a detection lies near their power-weighted mean and carries their joint power. Given to
either track it would drag it off course, and left over it would start a third.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from pipeline.tracking.association import Match
from pipeline.tracking.filter import Sighting
from pipeline.tracking.life_cycle import Target, Timing

_GATE = 15.0
_WIDEST_MERGE = math.radians(30)
# How far from the weighted mean it may be, as a share of the separation, at equal powers.
_MEAN_ERROR = 0.15
_POWER_STD_DB = 0.75
# Correlated sources add to any power, so power alone must not decide.
_GREATEST_POWER_COST = 6.0
_COST_OF_CHANGE = 2.0


class Merge(NamedTuple):
    sighting: Sighting
    targets: tuple[Target, Target]


def find_merges(
    targets: Sequence[Target],
    sightings: Sequence[Sighting],
    matches: Sequence[Match],
    timing: Timing,
) -> list[Merge]:
    """The sightings better explained by two of the targets than by their match, if any."""
    if len(matches) == len(targets):
        return []
    targets = [target for target in targets if target.may_share(timing)]
    owners = {match.sighting: match for match in matches}
    matched = {match.target for match in matches}
    idle = [target for target in targets if target not in matched]
    merges = []
    for sighting in sightings:
        match = owners.get(sighting)
        if match is None:
            pairs, limit = list(combinations(idle, 2)), math.inf
        elif match.target in targets:
            pairs = [(match.target, other) for other in idle]
            power_cost = _power_cost(sighting.power, match.target.filter.power)
            limit = match.cost + min(power_cost, _GREATEST_POWER_COST)
        else:
            continue
        best = None
        for pair in pairs:
            if (cost := _cost(sighting, *pair)) < limit:
                best, limit = pair, cost
        if best:
            merges.append(Merge(sighting, best))
            idle = [target for target in idle if target not in best]
    return merges


def _cost(sighting: Sighting, first: Target, second: Target) -> float:
    if first.absent and second.absent:
        return math.inf
    one, other = first.filter, second.filter
    innovation, others = one.innovation(sighting), other.innovation(sighting).residuals
    if math.dist(innovation.residuals[:2], others[:2]) > _WIDEST_MERGE:
        return math.inf

    joint_power, weight = None, 0.5
    if one.power and other.power:
        joint_power = one.power + other.power
        weight = one.power / joint_power
    rest = 1 - weight
    distance, volume = _power_cost(sighting.power, joint_power), 1.0
    if not (first.absent or second.absent):
        distance = min(distance, _GREATEST_POWER_COST)
    for axis, other_axis, residual, variance, other_residual in zip(
        one.axes, other.axes, *innovation, others, strict=True
    ):
        total = variance + weight**2 * axis.variance + rest**2 * other_axis.variance
        if math.isfinite(total):
            total += (4 * weight * rest * _MEAN_ERROR * (residual - other_residual)) ** 2
            distance += (weight * residual + rest * other_residual) ** 2 / total
            volume *= total / variance
    if distance > _GATE:
        return math.inf
    change = -_COST_OF_CHANGE if first.merged and second.merged else _COST_OF_CHANGE
    return distance + math.log(volume) + change


def _power_cost(power: float | None, expected: float | None) -> float:
    return (10 * math.log10(power / expected) / _POWER_STD_DB) ** 2 if power and expected else 0.0
