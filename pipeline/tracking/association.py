"""Which measurement belongs to which track: gating, then global nearest neighbour.

Costs are twice a negative log-likelihood.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from pipeline.tracking.imm import Innovations
from pipeline.tracking.life_cycle import TENTATIVE, Epoch, Target
from pipeline.tracking.observations import Observation, direction

# Squared standard deviations in the mode that fits best, plus that mode's own improbability.
# A track in view has the wider gate, to leave room for its rare modes.
_GATE, _COASTING_GATE = 28.0, 20.0
# However uncertain a prediction has become, a measurement this far from it is another source.
_REACH = math.radians(8)
_REACH_STDS = 4.5
# That one source falls silent just as another returns is less likely than a noisy detection.
_COST_OF_RETURN = 16.0
# Confirmed tracks choose first, so that a newcomer cannot starve one.
_COST_OF_TENTATIVE = 1e3
_COST_OF_NO_MATCH = 2e3
_DRIFT_PER_S = 5e-6  # of its frequency, for a transmitter that is warming up

Pair = tuple[Target, Observation]


class Match(NamedTuple):
    target: Target
    seen: Observation
    pair: int  # its row in the innovations
    cost: float


def in_band(
    targets: Sequence[Target], observations: Sequence[Observation], epoch: Epoch
) -> list[Pair]:
    """Every pair, or in a scan those in which the centre of either lies in the other's band."""
    if not (epoch.scanned and targets and observations):
        return list(product(targets, observations))
    known_hz, known_widths_hz, unseen_s = np.transpose(
        [(t.frequency_hz or 0.0, t.bandwidth_hz or 0.0, epoch.now_s - t.seen_s) for t in targets]
    )[..., None]
    found_hz, widths_hz = np.transpose(
        [(seen.found.frequency_hz or 0.0, seen.found.bandwidth_hz or 0.0) for seen in observations]
    )
    drift_hz = _DRIFT_PER_S * known_hz * unseen_s
    shared = abs(found_hz - known_hz) <= np.maximum(widths_hz, known_widths_hz) / 2 + drift_hz
    return [(targets[row], observations[column]) for row, column in np.argwhere(shared).tolist()]


def nearby(
    targets: Sequence[Target], observations: Sequence[Observation], epoch: Epoch
) -> list[Pair]:
    """The coarse gate: the pairs that are worth a likelihood. A chord stands for its angle."""
    reach = _REACH + abs(epoch.turn)
    cones = {s: (direction(s.place), reach + _REACH_STDS * s.angular_std()) for s in observations}
    pairs = []
    for target, seen in in_band(targets, observations, epoch):
        toward, radius = cones[seen]
        leeway = target.speed * (epoch.elapsed_s + (epoch.now_s - target.seen_s) / 2)
        if math.dist(target.direction, toward) <= radius + leeway:
            pairs.append((target, seen))
    return pairs


def assign(pairs: Sequence[Pair], innovations: Innovations, epoch: Epoch) -> list[Match]:
    """The likeliest set of matches in which no track or measurement appears twice."""
    scores = zip(
        pairs, innovations.distances.tolist(), innovations.likelihoods.tolist(), strict=True
    )
    matches = [
        Match(target, seen, pair, -2 * math.log(sum(likelihoods)))
        for pair, ((target, seen), distances, likelihoods) in enumerate(scores)
        if min(distances) < (_COASTING_GATE if target.blind else _GATE)
        and 0 < sum(likelihoods) < math.inf
    ]
    rows = {match.target: row for row, match in enumerate(matches)}
    columns = {match.seen: column for column, match in enumerate(matches)}
    if len(rows) == len(columns) == len(matches):
        return matches

    costs = np.full((len(matches), len(matches)), _COST_OF_NO_MATCH)
    for target, seen, _, cost in matches:
        cost += _COST_OF_RETURN * target.is_absent(epoch)
        cost += _COST_OF_TENTATIVE * (target.id == TENTATIVE)
        costs[rows[target], columns[seen]] = cost + epoch.scanned * _band_cost(target, seen)
    _, chosen = scipy.optimize.linear_sum_assignment(costs)
    return [match for match in matches if chosen[rows[match.target]] == columns[match.seen]]


def _band_cost(target: Target, seen: Observation) -> float:
    """A signal's centre wanders by a quarter of its width, and its width by a factor of e."""
    found = seen.found
    if not (target.bandwidth_hz and found.bandwidth_hz):
        return 0.0
    offset_hz = (found.frequency_hz or 0.0) - (target.frequency_hz or 0.0)
    spread_hz = max(target.bandwidth_hz, found.bandwidth_hz) / 4
    return (offset_hz / spread_hz) ** 2 + math.log(found.bandwidth_hz / target.bandwidth_hz) ** 2
