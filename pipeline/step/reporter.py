"""Tracks and numbers a stream's findings, in order."""

from dataclasses import replace
from typing import TypeVar

from pipeline.model.pose import Pose
from pipeline.records import Detection, Estimate, Track, utc_text
from pipeline.step.clock import SampleClock
from pipeline.step.detector import Finding
from pipeline.tracking.settings import TrackerSettings
from pipeline.tracking.tracker import Tracker

Seen = TypeVar("Seen", Detection, Track)

_WINDOW_S_WITHOUT_RATE = 0.04  # the default window


class Reporter:
    def __init__(self, settings: TrackerSettings, stream: str) -> None:
        self._tracker, self._stream, self._seq = Tracker(settings), stream, 0
        self.clock = SampleClock()

    def report(self, finding: Finding) -> Estimate:
        pose = finding.centre.pose
        centre, length = (
            (finding.start_sample + finding.end_sample) / 2,
            finding.end_sample - finding.start_sample,
        )
        time_s = self.clock.time_s(centre)
        window_s = length / finding.rate_hz if finding.rate_hz else _WINDOW_S_WITHOUT_RATE
        tracks = self._tracker.step(
            finding.measurements,
            centre / length * window_s if time_s is None else time_s,
            window_s,
            heading_deg=pose.heading_deg if pose else None,
            scanned=finding.mode == "scan",
            timed=time_s is not None,
        )
        self._seq += 1
        return Estimate(
            stream=self._stream,
            seq=self._seq - 1,
            end_sample=finding.end_sample,
            snapshots=finding.snapshots,
            time_s=time_s,
            utc=utc_text(finding.centre.utc_s),
            detections=tuple(with_bearing(one.detection(), pose) for one in finding.measurements),
            tracks=tuple(with_bearing(track, pose) for track in tracks),
            warnings=finding.warnings + _no_bearing(pose),
            truth=finding.centre.truth,
            pose=None if pose == Pose() else pose,
        )


def with_bearing(seen: Seen, pose: Pose | None) -> Seen:
    """A source straight overhead has no azimuth to speak of, and so no bearing."""
    if pose is None or pose.heading_deg is None or seen.azimuth_std_deg is None:
        return seen
    return replace(seen, bearing_deg=pose.bearing_deg(seen.azimuth_deg))


def _no_bearing(pose: Pose | None) -> tuple[str, ...]:
    if pose is None or pose.heading_deg is not None:
        return ()
    if pose.has_position:
        return ("There are no bearings: the heading is unknown.",)
    return ("There are no bearings: the GPS has no fix, or a stale one.",)
