"""Which measurement belongs to which track: gating, then global nearest neighbour.

Costs are twice a negative log-likelihood.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from pipeline.estimation.results import Measurement
from pipeline.tracking.imm import Innovations
from pipeline.tracking.life_cycle import TENTATIVE, Target, Timing
from pipeline.tracking.observations import Observations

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


class Match(NamedTuple):
    track: int
    measurement: int
    pair: int  # its row in the innovations
    cost: float


def nearby(
    targets: Sequence[Target], seen: Observations, timing: Timing, scanned: bool, turn: float
) -> tuple[list[int], list[int]]:
    """The coarse gate: the tracks and measurements of the pairs that are worth a likelihood."""
    widest = _REACH + abs(turn) + _REACH_STDS * max(seen.angular_stds)
    leeways = [
        target.speed * (timing.elapsed_s + (timing.now_s - target.seen_s) / 2) for target in targets
    ]
    cosines = np.inner([target.direction for target in targets], seen.directions)
    close = cosines >= math.cos(min(widest + max(leeways), math.pi))
    if scanned:
        close &= share_bands(targets, seen.measurements, timing)
    rows, columns = close.nonzero()
    tracks, measurements = [], []
    for track, measurement in zip(rows.tolist(), columns.tolist(), strict=True):
        reach = _REACH + abs(turn) + _REACH_STDS * seen.angular_stds[measurement] + leeways[track]
        if cosines[track, measurement] >= math.cos(min(reach, math.pi)):
            tracks.append(track)
            measurements.append(measurement)
    return tracks, measurements


def share_bands(
    targets: Sequence[Target], measurements: Sequence[Measurement], timing: Timing
) -> np.ndarray:
    """For each track and measurement, whether the centre of either lies in the other's band."""
    known_hz, known_widths_hz, unseen_s = np.transpose(
        [(t.frequency_hz or 0.0, t.bandwidth_hz or 0.0, timing.now_s - t.seen_s) for t in targets]
    )[..., None]
    found_hz, widths_hz = np.transpose(
        [(found.frequency_hz or 0.0, found.bandwidth_hz or 0.0) for found in measurements]
    )
    drift_hz = _DRIFT_PER_S * known_hz * unseen_s
    return abs(found_hz - known_hz) <= np.maximum(widths_hz, known_widths_hz) / 2 + drift_hz


def assign(
    targets: Sequence[Target],
    seen: Observations,
    pairs: tuple[list[int], list[int]],
    innovations: Innovations,
    timing: Timing,
    scanned: bool,
) -> list[Match]:
    """The likeliest set of matches in which no track or measurement appears twice."""
    distances = np.minimum.reduce(innovations.distances, axis=1).tolist()
    likelihoods = np.add.reduce(innovations.likelihoods, axis=1).tolist()
    matches = [
        Match(track, measurement, pair, -2 * math.log(likelihoods[pair]))
        for pair, (track, measurement) in enumerate(zip(*pairs, strict=True))
        if distances[pair] < (_COASTING_GATE if targets[track].blind else _GATE)
        and 0 < likelihoods[pair] < math.inf
    ]
    if len({m.track for m in matches}) == len(matches) == len({m.measurement for m in matches}):
        return matches

    costs = np.full((len(targets), len(seen)), _COST_OF_NO_MATCH)
    for match in matches:
        target = targets[match.track]
        cost = match.cost + _COST_OF_RETURN * target.is_absent(timing)
        cost += _COST_OF_TENTATIVE * (target.id == TENTATIVE)
        if scanned:
            cost += _band_cost(target, seen.measurements[match.measurement])
        costs[match.track, match.measurement] = cost
    best = set(zip(*(side.tolist() for side in linear_sum_assignment(costs)), strict=True))
    return [match for match in matches if (match.track, match.measurement) in best]


def _band_cost(target: Target, found: Measurement) -> float:
    """A signal's centre wanders by a quarter of its width, and its width by a factor of e."""
    if not (target.bandwidth_hz and found.bandwidth_hz):
        return 0.0
    offset_hz = (found.frequency_hz or 0.0) - (target.frequency_hz or 0.0)
    spread_hz = max(target.bandwidth_hz, found.bandwidth_hz) / 4
    return (offset_hz / spread_hz) ** 2 + math.log(found.bandwidth_hz / target.bandwidth_hz) ** 2
