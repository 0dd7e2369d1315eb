"""Bearings in the two forms that KrakenSDR's software serves, for the clients written for it.

The signs differ: the CSV's angle is clockwise, while its spectrum and the XML's angle are not.
"""

import contextlib
import math
import time
from datetime import datetime
from xml.etree.ElementTree import Element, tostring

from pipeline.model.pose import Pose, wrap_degrees
from pipeline.stream.notices import printable
from sinks.maps.xml_text import add
from sinks.web.messages import PageEstimate, Track

FRESH_S = 1.5  # Clients ask about once a second.
MOST_CHANNELS = 16
# Confidence is the chance that the error is under this.
_TOLERANCE_DEG = 5.0
_LOBE_DEPTH_DB = 30.0
_NARROWEST_LOBE_DEG = 2.0  # The spectrum has a point for each degree.


def csv(estimate: PageEstimate | None, tracks: list[Track], frequency_hz: float | None) -> str:
    """A line of 377 fields for each track, strongest first. Nothing, if nothing is heard."""
    if estimate is None:
        return ""
    pose, name = estimate.pose or Pose(), printable(estimate.stream).replace(",", " ")
    lines = []
    for track in _strongest(tracks, frequency_hz)[:MOST_CHANNELS]:
        fields = [
            _unix_ms(estimate),
            round(-track.azimuth_deg) % 360,
            f"{_confidence(track):.2f}",
            f"{_finite(track.snr_db):.1f}",
            round(_finite(frequency_hz or track.frequency_hz)),
            *("Custom", 0, name),  # the kind of array, the latency and the station
            *(pose.latitude_deg or 0.0, pose.longitude_deg or 0.0),
            *(pose.heading_deg or 0.0, pose.heading_deg or 0.0, "GPS"),
            *"RRRR",
            *(f"{_lobe_db(track, azimuth):.2f}" for azimuth in range(360)),
        ]
        lines.append(", ".join(map(str, fields)) + " \n")
    return "".join(lines)


def xml(estimate: PageEstimate | None, tracks: list[Track], frequency_hz: float | None) -> bytes:
    """The strongest track. DF Aggregator drops a station that leaves an element out.

    So all are always there, and `CONF` is 0 unless there is a bearing from a known position.
    """
    pose = (estimate and estimate.pose) or Pose()
    track = next(iter(_strongest(tracks, frequency_hz)), None)
    is_placed = pose.is_geographic and pose.heading_deg is not None
    snr_db = _finite(track.snr_db) if track else 0.0
    root = Element("DATA")
    add(root, "STATION_ID", estimate.stream if estimate else "arrayloc")
    add(root, "TIME", _unix_ms(estimate))
    add(root, "GPS_TIME", 0)
    add(root, "FREQUENCY", _finite(frequency_hz or (track.frequency_hz if track else 0)) / 1e6)
    location = add(root, "LOCATION")
    add(location, "LATITUDE", pose.latitude_deg or 0.0)
    add(location, "LONGITUDE", pose.longitude_deg or 0.0)
    add(location, "HEADING", pose.heading_deg or 0.0)
    add(location, "SPEED", 0.0)
    add(root, "DOA", round(track.azimuth_deg, 2) % 360 if track else 0.0)
    add(root, "PWR", f"{100 + snr_db:.1f}" if track else 0.0)
    add(root, "CONF", round(100 * _confidence(track)) if track and is_placed else 0)
    for unmeasured in ("LATENCY", "PROCESSING_TIME", "ADC_OVERDRIVE"):
        add(root, unmeasured, 0)
    add(root, "NUM_CORRELATED_SOURCES", len(tracks))
    add(root, "SNR_DB", f"{snr_db:.1f}")
    return tostring(root, "utf-8")


def _strongest(tracks: list[Track], frequency_hz: float | None) -> list[Track]:
    def is_wanted(track: Track) -> bool:
        if frequency_hz is None or track.frequency_hz is None:
            return True
        return abs(track.frequency_hz - frequency_hz) <= (track.bandwidth_hz or 0) / 2

    return sorted(filter(is_wanted, tracks), key=lambda track: -_finite(track.snr_db))


def _confidence(track: Track) -> float:
    """Where the error is unknown, it is taken to be the tolerance."""
    std_deg = max(_finite(track.azimuth_std_deg) or _TOLERANCE_DEG, 1e-9)
    return min(0.99, math.erf(_TOLERANCE_DEG / std_deg / math.sqrt(2)))


def _lobe_db(track: Track, azimuth_deg: float) -> float:
    """The track's Gaussian likelihood, so that each line shows its own source and no other."""
    std_deg = max(_finite(track.azimuth_std_deg), _NARROWEST_LOBE_DEG)
    deviations = wrap_degrees(azimuth_deg - track.azimuth_deg) / std_deg
    return max(0.0, _LOBE_DEPTH_DB - 10 * math.log10(math.e) * deviations**2 / 2)


def _unix_ms(estimate: PageEstimate | None) -> int:
    if estimate and estimate.utc:
        with contextlib.suppress(ValueError, OverflowError):
            return round(1000 * datetime.fromisoformat(estimate.utc).timestamp())
    return round(1000 * time.time())


def _finite(value: float | None) -> float:
    return value if value is not None and math.isfinite(value) else 0.0
