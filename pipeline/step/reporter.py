"""A window's findings with the tracks they feed, and its form in logs and on the wire."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from pipeline.estimation.results import Measurement
from pipeline.records import Track
from pipeline.step.clock import SampleClock
from pipeline.step.detector import Finding
from pipeline.tracking.settings import TrackerSettings
from pipeline.tracking.tracker import Tracker

ESTIMATE_VERSION = 1


@dataclass(frozen=True, eq=False)
class Estimate:
    stream: str
    seq: int
    finding: Finding
    time_s: float | None  # the window's centre, from the stream's start
    tracks: tuple[Track, ...]

    @property
    def measurements(self) -> tuple[Measurement, ...]:
        return self.finding.measurements

    def message(self) -> dict[str, Any]:
        finding = self.finding
        message = {
            "v": ESTIMATE_VERSION,
            "type": "estimate",
            "stream": self.stream,
            "seq": self.seq,
            "end_sample": finding.end_sample,
            "snapshots": finding.snapshots,
            "time_s": self.time_s,
            "utc": _iso(finding.centre.utc_s),
            "detections": [vars(one.detection()) for one in finding.measurements],
            "tracks": [dict(vars(track)) for track in self.tracks],
            "warnings": list(finding.warnings),
        }
        if finding.centre.truth is not None:
            message["truth"] = [dict(vars(position)) for position in finding.centre.truth]
        return message


def _iso(utc_s: float | None) -> str | None:
    if utc_s is None:
        return None
    try:
        moment = datetime.fromtimestamp(utc_s, UTC)
    except (OverflowError, OSError, ValueError):  # a source's clock can say anything
        return None
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


class Reporter:
    """Numbers the findings of one stream, in order, and tracks their sources."""

    def __init__(self, settings: TrackerSettings, stream: str) -> None:
        self._tracker, self._stream, self._seq = Tracker(settings), stream, 0
        self.clock = SampleClock()

    def report(self, finding: Finding) -> Estimate:
        tracks = self._tracker.update(
            finding.measurements, finding.start_sample, finding.end_sample, finding.rate_hz
        )
        self._seq += 1
        time_s = self.clock.time_s((finding.start_sample + finding.end_sample) / 2)
        return Estimate(self._stream, self._seq - 1, finding, time_s, tracks)
