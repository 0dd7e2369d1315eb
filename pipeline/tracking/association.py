"""Which sighting belongs to which target. Costs are twice a negative log-likelihood."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy.optimize import linear_sum_assignment

from pipeline.tracking.filter import Innovation, Sighting
from pipeline.tracking.life_cycle import TENTATIVE, Target

_GATE = 20.0  # squared standard deviations
_COST_OF_NO_MATCH = 50.0
# A sudden turn, or a jump of about this size, is unlikely but does not make a new source.
_JUMP_STD = math.radians(0.25)
_COST_OF_MANOEUVRE = 6.0
# That one source falls silent just as another returns is less likely than a noisy detection.
_COST_OF_RETURN = 16.0
# However uncertain a prediction has become, a sighting this far from it is another source.
_REACH = math.radians(8)


class Match(NamedTuple):
    target: Target
    sighting: Sighting
    innovation: Innovation
    cost: float


def associate(targets: Sequence[Target], sightings: Sequence[Sighting]) -> list[Match]:
    """The likeliest set of matches in which no target or sighting appears twice."""
    matches = [match for target in targets for match in _gate(target, sightings)]
    if len(matches) < 2:
        return matches
    matched_targets = {match.target for match in matches}
    matched_sightings = {match.sighting for match in matches}
    if len(matches) == len(matched_targets) == len(matched_sightings):
        return matches
    return _assign(matches)


def _gate(target: Target, sightings: Sequence[Sighting]) -> list[Match]:
    motion = target.filter
    leeway = motion.speed() * min(target.unseen_s, target.age_s) / 2
    jump_variance = _JUMP_STD**2 + (0.0 if target.absent else leeway * leeway)
    cos_elevation = math.cos(motion.elevation)
    matches = []
    for sighting in sightings:
        across_reach = _REACH + leeway + math.sqrt(_GATE * sighting.variances[0])
        gap = math.remainder(sighting.azimuth - motion.azimuth, math.tau)
        # Most pairs are far apart, and this much shows it.
        if abs(gap) * min(cos_elevation, sighting.cos_elevation) > across_reach * math.pi / 2:
            continue
        innovation = motion.innovation(sighting)
        cost = _cost(target, innovation, jump_variance, _REACH + leeway)
        if cost is not None:
            cost += _COST_OF_RETURN * target.absent
            matches.append(Match(target, sighting, innovation, cost))
    return matches


def _cost(
    target: Target, innovation: Innovation, jump_variance: float, reach: float
) -> float | None:
    """The cost of the likelier of steady motion and a manoeuvre; None outside the gate."""
    motion = target.filter
    # A turn shows as a growing lag, which must stay in the gate until the filter reacts.
    stretch = 1.0 if target.absent or target.id == TENTATIVE else 2.0
    steady = sudden = capped = 0.0
    steady_volume = sudden_volume = 1.0
    for axis, scale, residual, variance in zip(
        motion.axes, motion.scales(), *innovation, strict=True
    ):
        total = axis.variance + variance
        if total == math.inf:
            continue
        widened = stretch * total + jump_variance * scale * scale
        squared = residual * residual
        steady += squared / total
        sudden += squared / widened
        steady_volume *= total / variance
        sudden_volume *= widened / variance
        if axis is not motion.radial:
            capped += squared / (reach * reach + _GATE * (variance + axis.measured_variance))
    if sudden > _GATE or capped > 1:
        return None
    return min(
        steady + math.log(steady_volume), sudden + math.log(sudden_volume) + _COST_OF_MANOEUVRE
    )


def _assign(matches: list[Match]) -> list[Match]:
    """Settle a contest. Each target's own favourite is optimal unless two share one."""
    favourites: dict[Target, Match] = {}
    for match in sorted(matches, key=lambda match: match.cost):
        favourites.setdefault(match.target, match)
    chosen = list(favourites.values())
    if len({match.sighting for match in chosen}) == len(chosen):
        return chosen

    rows = list(favourites)
    columns = list(dict.fromkeys(match.sighting for match in matches))
    cells = {(rows.index(m.target), columns.index(m.sighting)): m for m in matches}
    gains = [[0.0] * len(columns) for _ in rows]
    for (row, column), match in cells.items():
        gains[row][column] = max(_COST_OF_NO_MATCH - match.cost, 1 / (1 + match.cost))
    best = zip(*linear_sum_assignment(gains, maximize=True), strict=True)
    return [cells[cell] for cell in best if cell in cells]
