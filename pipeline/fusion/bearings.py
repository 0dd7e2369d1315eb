"""What stations report, as a table of measurements, and what they would measure of a point."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.fusion.geodesy import axes_at, point_of
from pipeline.model.pose import Pose
from pipeline.model.types import Indices, Mask, Reals

# A station measures up to three things. The logarithm makes a range's error relative, as an angle's
# is, so all three are in radians or their like.
BEARING, ELEVATION, LOG_RANGE = range(3)
UNSTATED_ERROR_DEG = 5.0  # for a direction finder that gives no error bar
_USEFUL_ERRORS = (math.radians(45), math.radians(45), 1 / 3)  # wider ones are far from Gaussian
_HORIZON_DEG = 15.0
_LEAST_ERROR = 1e-6
# Without an elevation, a source is taken to be on the horizon, give or take a radian. That pins the
# height, which bearings cannot see, and is too weak to move anything else.
ABSENT = (math.inf, 1.0, math.inf)  # variances
# An array's halves see a source at r in directions D / 2r apart. An error in each thus moves the
# range by √2 · 2r / D times as much, in proportion. This is that at one aperture, and so the least.
_RANGE_FRAGILITY = 2 * math.sqrt(2)
_CLOCK_TOLERANCE = 5e-6  # two receivers' readings of one frequency


@dataclass(frozen=True)
class Report:
    """One estimate from one station, on the time scale that all stations share."""

    stream: str
    time_s: float
    span_s: float  # how long it stands for: the time between this station's estimates
    pose: Pose  # with a position
    tracks: Sequence[Mapping[str, Any]]  # as in messages
    detections: Sequence[Mapping[str, Any]]
    run: str | None = None


@dataclass(frozen=True, eq=False)
class Bearings:
    """N directions, each with its elevation and range where those exist."""

    origin: Reals  # (N, 3)
    axes: Reals  # (N, 3, 3): east, north and up there
    value: Reals  # (N, 3)
    variance: Reals  # (N, 3)
    measured: Mask  # (N, 3)
    band: Reals  # (N, 2): centre and width in hertz; the width is infinite if they are unknown
    snr_db: Reals  # 0 if unknown
    time_s: Reals
    station: Indices
    track: Indices  # tells one track from any other; 0 for a detection

    def __len__(self) -> int:
        return len(self.station)

    def __getitem__(self, rows: Any) -> "Bearings":
        return Bearings(*(column[rows] for column in vars(self).values()))

    @classmethod
    def join(cls, tables: Sequence["Bearings"]) -> "Bearings":
        columns = zip(*(vars(table).values() for table in tables), strict=True)
        return cls(*(np.concatenate(column) for column in columns))

    @classmethod
    def of(
        cls,
        report: Report,
        sources: Sequence[Mapping[str, Any]],
        station: int,
        unknown_height_m: float,
        later_s: float = 0.0,
    ) -> "Bearings":
        """Tracks are carried `later_s` ahead at their own rates."""
        rows = [(row, one) for one in sources if (row := _measure(one, report.pose, later_s))]
        count = len(rows)
        table = np.array([row for row, _ in rows], float).reshape(count, 3, 2)
        tracks = [hash((station, report.run, one["id"])) if "id" in one else 0 for _, one in rows]
        return cls(
            origin=np.tile(point_of(report.pose, unknown_height_m), (count, 1)),
            axes=np.tile(axes_at(report.pose), (count, 1, 1)),
            value=table[..., 0],
            variance=table[..., 1],
            measured=table[..., 1] < 1,
            band=np.array([_band(one) for _, one in rows], float).reshape(count, 2),
            snr_db=np.nan_to_num([one.get("snr_db") or 0.0 for _, one in rows], posinf=0, neginf=0),
            time_s=np.full(count, report.time_s),
            station=np.full(count, station),
            track=np.array(tracks, np.intp),
        )

    def widened(self, error: Reals | float) -> Reals:
        """The variances with a further error added, in radians of arc across the line of sight."""
        scale = np.ones_like(self.value)
        scale[..., BEARING] = 1 / np.maximum(np.cos(self.value[..., ELEVATION]), 0.1)
        scale[..., LOG_RANGE] = _RANGE_FRAGILITY
        return self.variance + self.measured * (error * scale) ** 2

    def residuals(self, points: Reals) -> tuple[Reals, Reals]:
        """Measured minus predicted (..., 3), and the prediction's Jacobian (..., 3, 3)."""
        predicted, jacobian = predict(points, self.origin, self.axes)
        residual = self.value - predicted
        residual[..., BEARING] = wrap(residual[..., BEARING])
        return residual, jacobian


def predict(points: Reals, origin: Reals, axes: Reals) -> tuple[Reals, Reals]:
    """Bearing, elevation and log range of points (..., 3), and their derivatives by the points."""
    local = (axes @ (points - origin)[..., None])[..., 0]
    east, north, up = local[..., 0], local[..., 1], local[..., 2]
    level = np.maximum(np.hypot(east, north), 1e-9)
    square = level**2 + up**2
    value = np.stack([np.arctan2(east, north), np.arctan2(up, level), np.log(square) / 2], -1)
    slope = np.zeros((*local.shape, 3))
    slope[..., BEARING, 0], slope[..., BEARING, 1] = north / level**2, -east / level**2
    slope[..., ELEVATION, :2] = local[..., :2] * (-up / (level * square))[..., None]
    slope[..., ELEVATION, 2] = level / square
    slope[..., LOG_RANGE, :] = local / square[..., None]
    return value, slope @ axes


def crossings(first: Bearings, second: Bearings) -> tuple[Reals, Mask]:
    """Where each ray of `first` meets the vertical plane of its partner, and if ahead of both."""
    along, other = _level_direction(first), _level_direction(second)
    across = np.cross(other, second.axes[:, 2])
    sine = np.sum(along * across, -1)
    is_skew = np.abs(sine) > 1e-6
    reach = np.sum((second.origin - first.origin) * across, -1) / np.where(is_skew, sine, 1.0)
    rise = np.tan(np.clip(first.value[:, ELEVATION], -1.4, 1.4))
    points = first.origin + reach[:, None] * (along + rise[:, None] * first.axes[:, 2])
    return points, is_skew & (reach > 0) & (np.sum((points - second.origin) * other, -1) > 0)


def points_along(bearings: Bearings, range_m: Reals | float) -> Reals:
    elevation = bearings.value[:, ELEVATION, None]
    ray = np.cos(elevation) * _level_direction(bearings) + np.sin(elevation) * bearings.axes[:, 2]
    return bearings.origin + np.reshape(range_m, (-1, 1)) * ray


def bands_match(one: Reals, other: Reals) -> Mask:
    """Whether the wider of two bands holds the other's centre. They broadcast, as (..., 2)."""
    reach = np.maximum(one[..., 1], other[..., 1]) / 2
    return np.abs(one[..., 0] - other[..., 0]) <= np.maximum(reach, _CLOCK_TOLERANCE * one[..., 0])


def wrap(angle: Reals) -> Reals:
    """Into [-π, π]. On large arrays this is several times quicker than a remainder."""
    return angle - math.tau * np.rint(angle / math.tau)


def _level_direction(bearings: Bearings) -> Reals:
    bearing = bearings.value[:, BEARING, None]
    return np.sin(bearing) * bearings.axes[:, 0] + np.cos(bearing) * bearings.axes[:, 1]


def _measure(
    source: Mapping[str, Any], pose: Pose, later_s: float
) -> list[tuple[float, float]] | None:
    """The value and variance of each of the three, or None without a useful bearing."""
    if (bearing_deg := source.get("bearing_deg")) is None:
        bearing_deg = pose.bearing_deg(source["azimuth_deg"])
    if bearing_deg is None:
        return None
    bearing_deg -= later_s * (source.get("azimuth_rate_deg_s") or 0.0)
    if (error_deg := source.get("azimuth_std_deg")) is None:
        error_deg = UNSTATED_ERROR_DEG
    found = {BEARING: (math.radians(bearing_deg), math.radians(error_deg))}
    elevation_deg, error_deg = source.get("elevation_deg"), source.get("elevation_std_deg")
    if elevation_deg is not None and error_deg is not None:
        elevation_deg += later_s * (source.get("elevation_rate_deg_s") or 0.0)
        if not _is_folded(elevation_deg, error_deg, math.degrees(found[BEARING][1])):
            found[ELEVATION] = math.radians(elevation_deg), math.radians(error_deg)
    range_m, error_m = source.get("range_m"), source.get("range_std_m")
    if range_m is not None and error_m is not None and 0 < range_m < 1e7:
        growth = later_s * (source.get("range_rate_m_s") or 0.0) / range_m
        found[LOG_RANGE] = math.log(range_m) + max(-1.0, min(growth, 1.0)), error_m / range_m
    useful = {
        kind: (value, max(error, _LEAST_ERROR) ** 2)
        for kind, (value, error) in found.items()
        if math.isfinite(value) and 0 <= error <= _USEFUL_ERRORS[kind]
    }
    return (
        [useful.get(kind, (0.0, ABSENT[kind])) for kind in range(3)] if BEARING in useful else None
    )


def _is_folded(elevation_deg: float, error_deg: float, azimuth_error_deg: float) -> bool:
    """Whether this is a level array's elevation near the horizon.

    Such an array sees only the cosine, which is flat there. Its elevations then have wide error
    bars and all lean to the side that it searches, which would lift an emitter off the ground.
    """
    is_vague = error_deg > max(1.5 * azimuth_error_deg, abs(elevation_deg) / 10)
    return is_vague and abs(elevation_deg) < _HORIZON_DEG


def _band(source: Mapping[str, Any]) -> tuple[float, float]:
    frequency_hz, width_hz = source.get("frequency_hz"), source.get("bandwidth_hz") or 0.0
    if frequency_hz is None or not math.isfinite(frequency_hz + width_hz):
        return 0.0, math.inf
    return frequency_hz, width_hz
