"""The fields of detections and tracks, declared once for Python, the wire and the logs.

Their order is that of a message's keys, so new fields go last, with a default for older messages.
Nothing here needs NumPy.
"""

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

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
