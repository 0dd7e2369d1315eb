"""How a wave from a place arrives at the elements.

A *place* is a row (azimuth, elevation, inverse range) in radians and 1/m. Inverse range makes
the far field an ordinary point, 0, so one model serves near and far sources.
"""

from typing import Literal, TypeVar

import numpy as np

from pipeline.model.types import Complexes, Reals

AZIMUTH, ELEVATION, INVERSE_RANGE = range(3)

Angle = TypeVar("Angle", float, Reals)
Wavefront = Literal["spherical", "fresnel", "plane"]


def wrap_angle(radians: Angle) -> Angle:
    """The same angle in (-π, π]."""
    return np.pi - (np.pi - radians) % (2 * np.pi)


def directions(places: Reals) -> Reals:
    """Unit vectors toward places (K, 3), as (K, 3)."""
    azimuth, elevation = places[:, AZIMUTH], places[:, ELEVATION]
    level = np.cos(elevation)
    return np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])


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


def path_lead(positions_m: Reals, places: Reals, wavefront: Wavefront = "spherical") -> Reals:
    """|s| - |s - p|: how much sooner the wave reaches each element than the origin, (M, K)."""
    along = positions_m @ directions(places).T
    if wavefront == "plane":
        return along
    inverse_range = places[:, INVERSE_RANGE]
    squared = np.sum(positions_m**2, axis=1, keepdims=True)
    if wavefront == "fresnel":
        return along - inverse_range * (squared - along**2) / 2
    # This form subtracts no large distances, and passes smoothly through the far field.
    excess = 2 * along - inverse_range * squared
    return excess / (1 + np.sqrt(np.abs(1 - inverse_range * excess)))


def steering(
    positions_m: Reals, wavelength_m: float, places: Reals, wavefront: Wavefront = "spherical"
) -> Complexes:
    """exp(-j 2π (|s - p| - |s|) / λ) for each element p and place s, (M, K)."""
    return np.exp(2j * np.pi / wavelength_m * path_lead(positions_m, places, wavefront))
