"""Which directions and ranges a set of places covers."""

import numpy as np

from pipeline.model.places import AZIMUTH, ELEVATION, INVERSE_RANGE
from pipeline.model.response_error import Coverage, Interval
from pipeline.model.types import Reals

_NEVER_A_GAP_DEG, _ALWAYS_A_GAP_DEG = 20.0, 90.0


def coverage_of(places: Reals) -> Coverage:
    """Leaving a place out opens twice the usual spacing, so the error is known across as much."""
    azimuths = np.unique((np.degrees(places[:, AZIMUTH]).round(6) + 180) % 360 - 180)
    steps = np.diff(azimuths, append=azimuths[0] + 360)
    widest = np.clip(2 * np.median(steps), _NEVER_A_GAP_DEG, _ALWAYS_A_GAP_DEG)
    ends = np.flatnonzero(steps > widest + 1e-3)
    starts = azimuths[(np.roll(ends, 1) + 1) % len(azimuths)].tolist()
    sectors = [
        (start, start + (end - start) % 360)
        for start, end in zip(starts, azimuths[ends].tolist(), strict=True)
    ]
    elevations = np.degrees(places[:, ELEVATION])
    return Coverage(
        tuple(sorted(sectors)) or Coverage().sectors_deg,
        (float(elevations.min()), float(elevations.max())),
        (float(places[:, INVERSE_RANGE].min()), float(places[:, INVERSE_RANGE].max())),
    )


def uncovered(coverage: Coverage) -> list[Interval]:
    """The sectors between the covered ones, counter-clockwise, with both ends within ±180°."""
    sectors = coverage.sectors_deg
    if sectors == Coverage().sectors_deg:
        return []
    following = (*sectors[1:], sectors[0])
    return [
        (180 - (180 - end) % 360, start)
        for (_, end), (start, _) in zip(sectors, following, strict=True)
    ]
