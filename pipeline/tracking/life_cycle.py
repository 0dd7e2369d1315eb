"""A track's life: tentative, confirmed, coasting, expired."""

import math
from typing import NamedTuple

from pipeline.tracking.filter import Filter, Innovation, Sighting

TENTATIVE = 0  # in place of an id

# A false detection lasts as long as its noise stays in the window, so only windows that share no
# snapshots count toward confirmation.
_WINDOWS_TO_CONFIRM = 3
_COST_OF_MISSED_WINDOW = 0.125
_TENTATIVE_WINDOWS = 10
_ABSENT_WINDOWS = 1.5
# Two tracks may live on one detection for this many coasting times.
_LONGEST_MERGE = 5
_ROUNDING = 1e-6


class Timing(NamedTuple):
    """One update's times, in seconds."""

    elapsed_s: float
    hop_s: float
    window_s: float  # or the hop if that is longer: the time between independent looks
    coast_s: float


class Target:
    """A possible source. It is given an id once it is confirmed."""

    def __init__(self, sighting: Sighting, timing: Timing) -> None:
        self.filter = Filter(sighting, timing.window_s)
        self.id = TENTATIVE
        self.age_s = 0.0
        self.unseen_s = 0.0  # since any detection of it, even one merged with another source
        self.unresolved_s = 0.0  # since a detection of its own
        self.merged = False  # in the window before
        self.absent = False  # unseen for longer than a missed detection explains
        self._score = 1.0
        self._unscored_s = 0.0

    def predict(self, timing: Timing, acceleration: float) -> None:
        self.merged = self.unresolved_s > self.unseen_s == 0
        self.age_s += timing.elapsed_s
        self.unseen_s += timing.elapsed_s
        self.unresolved_s += timing.elapsed_s
        self._unscored_s += timing.elapsed_s
        was_absent, self.absent = self.absent, self.unseen_s > _ABSENT_WINDOWS * timing.window_s
        if not self.absent:
            self.filter.predict(timing.elapsed_s)
            return
        if not was_absent:
            for axis in self.filter.axes:
                axis.drop_doubtful_rate()
        self.filter.coast(timing.elapsed_s, acceleration)

    def hit(self, sighting: Sighting, innovation: Innovation, timing: Timing) -> None:
        fresh = min(self.unresolved_s / timing.window_s, 1.0)
        self.filter.update(sighting, innovation, fresh, timing.window_s)
        if self.id == TENTATIVE and self._unscored_s > timing.window_s * (1 - _ROUNDING):
            missed_windows = math.floor(self._unscored_s / timing.window_s + _ROUNDING) - 1
            self._score += 1 - _COST_OF_MISSED_WINDOW * missed_windows
            self._unscored_s = 0.0
        self.unseen_s = self.unresolved_s = 0.0

    def share(self) -> None:
        """It is there, within a merged detection, but that does not say where."""
        self.unseen_s = 0.0

    def may_share(self, timing: Timing) -> bool:
        return self.unresolved_s < _LONGEST_MERGE * timing.coast_s

    def is_proven(self) -> bool:
        return self._score >= _WINDOWS_TO_CONFIRM

    def is_alive(self, timing: Timing, grace_s: float = 0.0) -> bool:
        limit_s = _TENTATIVE_WINDOWS * timing.window_s if self.id == TENTATIVE else timing.coast_s
        return self.unseen_s <= (limit_s + grace_s) * (1 + _ROUNDING)
