"""The fields of an estimate, declared once for Python, the wire and the logs.

Their order is that of a message's keys, so new fields go last, with a default for older messages.
Nothing here needs NumPy.
"""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any

from msgspec import Meta

from pipeline.model.pose import Pose

VERSION = 1  # of every message

Finite = Annotated[float, Meta(ge=-1e30, le=1e30)]
Positive = Annotated[float, Meta(ge=1e-30, le=1e30)]


@dataclass(frozen=True)
class Detection:
    """One source in one window. Errors are one standard deviation; None is not observable."""

    azimuth_deg: Finite
    azimuth_std_deg: float | None
    elevation_deg: float | None
    elevation_std_deg: float | None
    range_m: float | None
    range_std_m: float | None
    snr_db: float | None  # at one antenna, within the band
    frequency_hz: float | None = None  # the band's centre
    bandwidth_hz: float | None = None
    bearing_deg: float | None = None  # clockwise from true north


@dataclass(frozen=True)
class Track:
    """A confirmed source at the window's centre. Errors are one standard deviation.

    None is not observable. Rates and age need the sample rate, x and y need a range, and z needs
    an elevation too.
    """

    id: int
    azimuth_deg: Finite
    azimuth_std_deg: float | None
    elevation_deg: float | None
    elevation_std_deg: float | None
    range_m: float | None
    range_std_m: float | None
    snr_db: float | None
    azimuth_rate_deg_s: float | None
    elevation_rate_deg_s: float | None
    range_rate_m_s: float | None
    x_m: float | None
    y_m: float | None
    z_m: float | None
    age_s: float | None
    coasting: bool  # predicted: this window had no detection of this source alone
    frequency_hz: float | None = None
    bandwidth_hz: float | None = None
    bearing_deg: float | None = None


@dataclass(frozen=True)
class TruePosition:
    """Where a simulated source really is. A far source has no range."""

    id: int
    azimuth_deg: Finite
    elevation_deg: Finite
    range_m: Positive | None
    frequency_hz: Finite | None = None
    bandwidth_hz: Finite | None = None


@dataclass(frozen=True)
class Estimate:
    """What one window holds, and the tracks that it feeds."""

    stream: str
    seq: int
    end_sample: int
    snapshots: int
    time_s: float | None  # the window's centre, from the stream's start
    detections: tuple[Detection, ...]  # strongest first
    tracks: tuple[Track, ...]  # by id
    warnings: tuple[str, ...]
    utc: str | None = None
    truth: tuple[TruePosition, ...] | None = None
    run: str | None = None  # sequence numbers, times and ids have meaning within one run
    pose: Pose | None = None

    def message(self) -> dict[str, Any]:
        """As logs hold it and subscribers get it."""
        message = {
            "v": VERSION,
            "type": "estimate",
            "stream": self.stream,
            "seq": self.seq,
            "end_sample": self.end_sample,
            "snapshots": self.snapshots,
            "time_s": self.time_s,
            "utc": self.utc,
            "detections": [dict(vars(detection)) for detection in self.detections],
            "tracks": [dict(vars(track)) for track in self.tracks],
            "warnings": list(self.warnings),
        }
        if self.truth is not None:
            message["truth"] = [dict(vars(position)) for position in self.truth]
        return message | {"run": self.run, "pose": self.pose and self.pose.to_message()}


def utc_text(utc_s: float | None) -> str | None:
    """A Unix time in ISO 8601."""
    if utc_s is None:
        return None
    try:
        moment = datetime.fromtimestamp(utc_s, UTC)
    except (OverflowError, OSError, ValueError):  # a source's clock can say anything
        return None
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")
