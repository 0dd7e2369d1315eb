"""A track's life (tentative, confirmed, coasting, expired) and what it knows beside its motion."""

import math
from typing import NamedTuple

from pipeline.estimation.results import Measurement
from pipeline.tracking.observations import LEAST_VARIANCE, VAGUE, Observation, direction

TENTATIVE = 0  # in place of an id

FEWEST_LOOKS = 3  # to confirm a track
_ABSENT_LOOKS = 1.5
_MEMORY_LOOKS = 4.0  # over which SNR and band are averaged
_MOST_WIDTHS = 64
# Two tracks may live on one detection for this many coasting times.
_LONGEST_MERGE = 5
# Inverse range changes in proportion to itself, which would let no source leave the far field. It
# may also change by the curvature that the array sees as clearly as this share of a turn.
_CURVING_SHARE = 0.12
_FORESEEN_STDS = 3.0
ROUNDING = 1e-6


class Epoch(NamedTuple):
    """The circumstances of one window."""

    now_s: float
    elapsed_s: float  # since the last window that the filter took in
    hop_s: float
    look_s: float  # the window, or the hop if that is longer: the time between independent looks
    coast_s: float
    turn: float  # how far the array's turning has raised azimuths since the last window
    turn_rate: float
    scanned: bool

    @property
    def tentative_s(self) -> float:
        """How long a track that is not yet confirmed waits for its next detection."""
        return max(self.coast_s, FEWEST_LOOKS * self.look_s)


class Target:
    """A possible source, and one row of the filter. It is given an id once it is confirmed."""

    def __init__(self, row: int, seen: Observation, epoch: Epoch, score: float) -> None:
        self.row, self.id = row, TENTATIVE
        self.born_s = self.scored_s = self.clear_since_s = epoch.now_s
        self.score, self.scored_looks = score, 1  # see `confirmation`
        self.seen_s = epoch.now_s  # its last detection, even one merged with another source
        self.resolved_s = -math.inf  # its last detection of its own
        self.blind = False  # too long without one to tell how it moves
        self.polar = False  # filtered in the coordinates of `poles`

        self.move_to([*seen.place, 0.0, 0.0, 0.0], seen.variances)
        self.measured_variances = [math.inf] * 3  # the latest that were finite
        self.usual_variances = [math.inf] * 3  # their running mean, weighted by precision
        self.lasting_variances = [0.0] * 3
        self.snr_db: float | None = None
        self.frequency_hz: float | None = None
        self.bandwidth_hz: float | None = None
        self.level_share = 0.0  # of its recent detections, which the estimator put on the horizon
        self._looks = 0.0
        self._widths_hz: list[float] = []
        self.hit(seen, epoch)

    def move_to(self, state: list[float], variances: list[float]) -> None:
        """Take the filter's latest estimate, and the variances of its place."""
        self.state, self.variances, self.direction = state, variances, direction(state)
        _, elevation, inverse_range, across, up, radial = state
        closing = radial / (abs(inverse_range) + 4 * abs(variances[2]) ** 0.5 + 1e-12)
        # Radians a second, with a relative change in range counted like a turn.
        self.speed = math.hypot(across * math.cos(elevation), up, closing)

    def foresees(self, seen: Observation, epoch: Epoch) -> bool:
        """Whether it is confirmed and resolved, and predicts the measurement within its scatter."""
        for axis, variance in enumerate(seen.variances):
            miss = seen.place[axis] - self.state[axis] - epoch.elapsed_s * self.state[3 + axis]
            miss = miss if axis else math.remainder(miss, math.tau)
            if miss * miss > _FORESEEN_STDS**2 * (variance - seen.lasting_variances[axis]):
                return False
        return self.id != TENTATIVE and self.resolved_s == self.seen_s

    def fresh_share(self, epoch: Epoch) -> float:
        """The share of this window's snapshots that the track has not used yet."""
        return min((epoch.now_s - self.resolved_s) / epoch.look_s, 1.0)

    def hit(self, seen: Observation, epoch: Epoch) -> None:
        found, fresh, waited_s = seen.found, self.fresh_share(epoch), epoch.now_s - self.resolved_s
        self.seen_s = self.resolved_s = epoch.now_s
        self.blind, self.curved = False, found.curved
        self._looks = min(self._looks + fresh, _MEMORY_LOOKS)
        weight = fresh / self._looks
        for axis, variance in enumerate(seen.variances):
            if variance < VAGUE:
                self._follow_errors(axis, variance, seen.lasting_variances[axis], weight)
        self.snr_db = _running_mean(self.snr_db, found.snr_db, weight)
        level = seen.place[1] == 0 and seen.variances[1] < VAGUE
        self.level_share += weight * (level - self.level_share)
        if epoch.scanned:
            stale = min(waited_s / (_MEMORY_LOOKS * epoch.look_s), 1.0)
            self._follow_band(found, max(weight, stale), epoch)
        else:
            self.frequency_hz, self.bandwidth_hz = found.frequency_hz, found.bandwidth_hz

    def _follow_errors(self, axis: int, total: float, lasting: float, weight: float) -> None:
        """A vague detection hardly moves the track, so hands on little of its lasting error."""
        usual = self.usual_variances[axis]
        if usual == math.inf:
            usual, weight = total, 1.0
        elif total:
            weight = min(weight * (usual + LEAST_VARIANCE) / total, 1.0)
        self.usual_variances[axis] = usual + weight * (total - usual)
        self.lasting_variances[axis] += weight * (lasting - self.lasting_variances[axis])
        self.measured_variances[axis] = total

    def _follow_band(self, found: Measurement, weight: float, epoch: Epoch) -> None:
        """A key click makes a signal wide for one look, so the width is a median.

        For the same reason, a detection says the less about the centre the wider it is.
        """
        if found.bandwidth_hz:
            if self.bandwidth_hz:
                weight = min(weight * (self.bandwidth_hz / found.bandwidth_hz) ** 2, 1.0)
            kept = min(round(_MEMORY_LOOKS * epoch.look_s / epoch.hop_s), _MOST_WIDTHS)
            self._widths_hz = [*self._widths_hz[1 - kept :], found.bandwidth_hz]
            self.bandwidth_hz = sorted(self._widths_hz)[len(self._widths_hz) // 2]
        self.frequency_hz = _running_mean(self.frequency_hz, found.frequency_hz, weight)

    def is_unresolved(self, epoch: Epoch) -> bool:
        """Without a detection of its own for longer than a missed one explains."""
        return epoch.now_s - self.resolved_s > _ABSENT_LOOKS * epoch.look_s

    def is_absent(self, epoch: Epoch) -> bool:
        return epoch.now_s - self.seen_s > _ABSENT_LOOKS * epoch.look_s

    def may_merge(self, epoch: Epoch) -> bool:
        merged_s = epoch.now_s - self.resolved_s
        return self.id != TENTATIVE and merged_s < _LONGEST_MERGE * epoch.coast_s

    def is_alive(self, epoch: Epoch) -> bool:
        """Asked before a window's measurements are used, so one hop of waiting is free."""
        limit_s = epoch.tentative_s if self.id == TENTATIVE else epoch.coast_s
        return epoch.now_s - self.seen_s <= (limit_s + epoch.hop_s) * (1 + ROUNDING)

    def has_expired(self, epoch: Epoch) -> bool:
        return epoch.now_s - self.seen_s > epoch.coast_s * (1 + ROUNDING)

    def scales(self) -> tuple[float, float, float]:
        """Along each axis, a step as large as one that would turn the source a radian."""
        across, up, radial = self.measured_variances
        level = 1.0 if self.polar else max(math.cos(self.state[1]), 1e-3)
        angular = min(across, up) + LEAST_VARIANCE
        floor = _CURVING_SHARE * math.sqrt(radial / angular) if radial < VAGUE else 0.0
        return (across < VAGUE) / level, float(up < VAGUE), abs(self.state[2]) + floor


def _running_mean(mean: float | None, value: float | None, weight: float) -> float | None:
    if mean is None or value is None:
        return value if mean is None else mean
    return mean + weight * (value - mean)
