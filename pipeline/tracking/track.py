"""What the tracker reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Track:
    """A confirmed source at the window's centre. Errors are one standard deviation.

    None is not observable. Rates and age need the sample rate, x and y need a range, and z needs
    an elevation too.
    """

    id: int
    azimuth_deg: float
    azimuth_std_deg: float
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
