"""What recent frames said of time, truth and pose, for a window's centre that lies in the past."""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

from pipeline.model.pose import Pose
from pipeline.records import TruePosition
from pipeline.step.frame import Frame

_MOST_MARKS = 2**14

Truth = tuple[TruePosition, ...]


@dataclass(frozen=True)
class Moment:
    """What the frames say of one instant."""

    utc_s: float | None = None
    truth: Truth | None = None
    pose: Pose | None = None


_UNKNOWN = Moment()


class _Mark(NamedTuple):
    first_sample: int
    centre: float
    utc_s: float | None
    truth: Truth | None
    pose: Pose | None


class Timeline:
    def __init__(self) -> None:
        self._marks: deque[_Mark] = deque(maxlen=_MOST_MARKS)

    def push(self, frame: Frame, window_samples: int) -> None:
        if frame.utc_s is None and frame.truth is None and frame.pose is None:
            self._marks.clear()
            return
        centre = frame.first_sample + len(frame.samples) / 2
        self._marks.append(_Mark(frame.first_sample, centre, frame.utc_s, frame.truth, frame.pose))
        self._forget_before(frame.first_sample - window_samples / 2)

    def _forget_before(self, sample: float) -> None:
        while len(self._marks) > 2 and self._marks[1].centre <= sample:
            self._marks.popleft()

    def at(self, sample: float, rate_hz: float | None) -> Moment:
        """Samples must not go backwards."""
        if not self._marks:
            return _UNKNOWN
        self._forget_before(sample)
        before, after = self._marks[0], self._marks[min(1, len(self._marks) - 1)]
        holder = after if after.first_sample <= sample else before
        utc_s = holder.utc_s
        if utc_s is not None and rate_hz:
            utc_s += (sample - holder.first_sample) / rate_hz
        share = (sample - before.centre) / (after.centre - before.centre or math.inf)
        pose = before.pose.towards(after.pose, share) if before.pose and after.pose else holder.pose
        if before.truth is None or after.truth is None or holder.truth is None:
            return Moment(utc_s, holder.truth, pose)
        starts, ends = ({one.id: one for one in mark.truth or ()} for mark in (before, after))
        truth = tuple(
            _between(starts.get(one.id, one), ends.get(one.id, one), share) for one in holder.truth
        )
        return Moment(utc_s, truth, pose)


def _between(start: TruePosition, end: TruePosition, share: float) -> TruePosition:
    turn = math.remainder(end.azimuth_deg - start.azimuth_deg, 360)
    range_m = start.range_m
    if range_m is not None and end.range_m is not None:
        range_m += share * (end.range_m - range_m)
    return replace(
        start,
        azimuth_deg=math.remainder(start.azimuth_deg + share * turn, 360),
        elevation_deg=start.elevation_deg + share * (end.elevation_deg - start.elevation_deg),
        range_m=range_m,
    )
