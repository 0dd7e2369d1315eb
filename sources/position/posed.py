"""A source whose frames are given a pose and, if it is live, a time."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Protocol

from pipeline.model.pose import Pose, compass_degrees
from pipeline.step.frame import Frame, Source
from sources.position.arrival import ArrivalClock

_POSE_S = 0.1  # the most signal that shares one pose: 3 m of road, or 3° of a sharp turn
_NO_HEADING = "There are no bearings, as the array's heading is unknown. Give --heading."
_NOT_LIVE = "gpsd tells where the array is now, and this is a recording. Give --gps a file."


class Navigator(Protocol):
    """Knows where a vehicle is."""

    live: bool  # it knows only the present

    def pose_at(self, utc_s: float | None) -> tuple[Pose, str | None]:
        """What is known of the vehicle's pose, and a warning if that is not all."""
        ...

    def close(self) -> None:
        """Let go of any connection. The next `pose_at` makes it again."""


def stated_pose(
    position: Pose | None, heading_deg: float | None, own: Pose | None = None
) -> Pose | None:
    """Each of the two overrides its part of a source's `own` pose."""
    if position is None and heading_deg is None:
        return own
    own = own or Pose()
    heading_deg = own.heading_deg if heading_deg is None else heading_deg
    return replace(position or own, heading_deg=heading_deg)


class PosedSource:
    def __init__(
        self,
        source: Source,
        position: Pose | None,
        heading_deg: float | None,
        navigator: Navigator | None,
    ) -> None:
        self._source, self._navigator = source, navigator
        self._position, self._heading_deg = position, heading_deg
        self._clock = ArrivalClock()
        self._warning: str | None = None

    def __getattr__(self, name: str) -> Any:
        """All else is the source's own."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._source, name)

    @property
    def warnings(self) -> list[str]:
        own = [self._warning] if self._warning else []
        if self._navigator and self._navigator.live and not self._source.live:
            own.append(_NOT_LIVE)
        return self._source.warnings + own

    @warnings.setter
    def warnings(self, warnings: list[str]) -> None:
        self._source.warnings = warnings

    def frames(self, start: int = 0, stop: int | None = None) -> Iterator[Frame | None]:
        try:
            for frame in self._source.frames(start, stop):
                if frame is None:
                    yield None
                    continue
                if frame.utc_s is None and self._source.live:
                    frame = replace(frame, utc_s=self._clock.utc_s(frame, time.time()))
                if self._navigator:
                    yield from (self._carried(piece, self._navigator) for piece in _pieces(frame))
                else:
                    yield self._placed(frame)
        finally:
            if self._navigator:
                self._navigator.close()

    def _placed(self, frame: Frame) -> Frame:
        pose = stated_pose(self._position, self._heading_deg, frame.pose)
        if pose is None or pose is frame.pose:
            return frame
        self._warning = _NO_HEADING if pose.heading_deg is None else None
        return replace(frame, pose=pose)

    def _carried(self, frame: Frame, navigator: Navigator) -> Frame:
        centre = frame.first_sample + (len(frame.samples) // 2 if frame.rate_hz else 0)
        pose, self._warning = navigator.pose_at(frame.utc_at(centre))
        if pose.heading_deg is not None and self._heading_deg:
            pose = replace(pose, heading_deg=compass_degrees(pose.heading_deg + self._heading_deg))
        return replace(frame, pose=pose)


def _pieces(frame: Frame) -> Iterator[Frame]:
    """The frame, cut at the same snapshots wherever the reading began."""
    if not frame.rate_hz or frame.averaged:
        yield frame
        return
    size = max(1, round(_POSE_S * frame.rate_hz))
    first, end = frame.first_sample, frame.first_sample + len(frame.samples)
    while first < end:
        stop = min(end, (first // size + 1) * size)
        samples = frame.samples[first - frame.first_sample : stop - frame.first_sample]
        yield replace(frame, samples=samples, first_sample=first, utc_s=frame.utc_at(first))
        first = stop
