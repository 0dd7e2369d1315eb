"""Where sources are.

A *place* is a row (azimuth, elevation, inverse range) in radians and 1/m. Inverse range makes
the far field an ordinary point, 0, so one model serves near and far sources.
"""

from typing import TypeVar

import numpy as np

from pipeline.model.types import Reals

AZIMUTH, ELEVATION, INVERSE_RANGE = range(3)

Angle = TypeVar("Angle", float, Reals)


def wrap_angle(radians: Angle) -> Angle:
    """The same angle in (-π, π]."""
    return np.pi - (np.pi - radians) % (2 * np.pi)


def directions(places: Reals) -> Reals:
    """Unit vectors toward places (..., 3), in the same shape."""
    azimuth, elevation = places[..., AZIMUTH], places[..., ELEVATION]
    level, units = np.cos(elevation), np.empty((*azimuth.shape, 3))  # quicker than stacking
    units[..., 0], units[..., 1] = level * np.cos(azimuth), level * np.sin(azimuth)
    units[..., 2] = np.sin(elevation)
    return units


def places_of(points_m: Reals) -> Reals:
    """The places of Cartesian points (K, 3)."""
    x, y, z = points_m.T
    level = np.hypot(x, y)
    return np.column_stack([np.arctan2(y, x), np.arctan2(z, level), 1 / np.hypot(level, z)])


def about_origin(places: Reals, centre_m: Reals) -> Reals:
    """Places that are measured from `centre_m`, as seen from the origin."""
    inverse_range = places[:, INVERSE_RANGE:]
    moved = places_of(directions(places) + inverse_range * centre_m)
    moved[:, INVERSE_RANGE] *= inverse_range[:, 0]
    return moved
