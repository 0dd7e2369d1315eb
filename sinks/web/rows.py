"""The lines of the page's two waterfalls, at a byte or two a column."""

from collections.abc import Iterable

import numpy as np
from msgspec import Struct

from sinks.web.messages import Detection

SPATIAL_COLUMNS = 720
BAND_COLUMNS = 1024
DB_PER_LEVEL = 0.25
# These three are radio.js's too.
BAND_DB_PER_LEVEL = 0.5
DEGREES_PER_DIRECTION = 2
NO_DIRECTION = 255

_LOUDEST_DB = 1000


class SpatialRow(Struct):
    """The spatial spectrum, counting `DB_PER_LEVEL` down from its peak."""

    at_s: float
    levels: bytes


class BandRow(Struct):
    """The radio spectrum, counting down from `top_db`, and the azimuth heard in each column."""

    at_s: float
    top_db: float
    levels: bytes
    directions: bytes


def spatial_row(at_s: float, spectrum_db: list[float | None]) -> SpatialRow:
    return SpatialRow(at_s, _levels(_pooled(spectrum_db, SPATIAL_COLUMNS), DB_PER_LEVEL))


def band_row(
    at_s: float,
    power_db: list[float | None],
    band_hz: tuple[float, float],
    detections: Iterable[Detection],
) -> BandRow:
    peaks_db = _pooled(power_db, BAND_COLUMNS)
    columns, top_db = len(peaks_db), float(peaks_db.max())
    directions = np.full(columns, NO_DIRECTION, np.uint8)
    low, high = band_hz
    for found in sorted(detections, key=lambda one: one.snr_db or 0):  # The strongest is on top.
        half_hz = abs(found.bandwidth_hz or 0) / 2
        if found.frequency_hz is not None and low <= found.frequency_hz <= high != low:
            edges = np.nan_to_num([found.frequency_hz - half_hz, found.frequency_hz + half_hz])
            first, last = np.interp(edges, band_hz, (0, columns - 1)).round().astype(int)
            directions[first : last + 1] = round(found.azimuth_deg % 360 / DEGREES_PER_DIRECTION)
    return BandRow(
        at_s, top_db, _levels(peaks_db - top_db, BAND_DB_PER_LEVEL), directions.tobytes()
    )


def _pooled(values_db: list[float | None], most_columns: int) -> np.ndarray:
    """Where points must share a column the highest is kept, so that no narrow peak is lost."""
    points = np.nan_to_num(np.array(values_db, dtype=float), nan=-_LOUDEST_DB)
    columns = min(len(points), most_columns)
    starts = np.arange(columns) * len(points) // columns
    return np.maximum.reduceat(points.clip(-_LOUDEST_DB, _LOUDEST_DB), starts)


def _levels(relative_db: np.ndarray, db_per_level: float) -> bytes:
    return np.rint(-relative_db / db_per_level).clip(0, 255).astype(np.uint8).tobytes()
