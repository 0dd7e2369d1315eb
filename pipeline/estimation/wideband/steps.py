"""Newton steps in a region's coordinates, and their covariance: what all the fits here share."""

import numpy as np

from pipeline.model.manifold import Manifold
from pipeline.model.places import INVERSE_RANGE, places_of
from pipeline.model.region import Region
from pipeline.model.types import Mask, Reals

_OFF_ORIGIN_M = np.array([1e-12, 0, 0])  # the origin itself has no direction


def is_among(manifold: Manifold, coordinates: Reals) -> Mask:
    """Whether places (..., 3) lie among the elements: within half the aperture of the origin."""
    return coordinates[..., INVERSE_RANGE] * manifold.geometry.aperture_m > 2


def displaced(manifold: Manifold, coordinates: Reals, steps: Reals) -> Reals:
    """Coordinates (K, 3) after steps (K, T) in the seen ones.

    Among the elements of an array that surrounds the origin, a step follows a straight line, since
    polar coordinates bend sharply there. A level array senses the square of the height.
    """
    region, changes = manifold.region, np.zeros(coordinates.shape)
    changes[:, region.seen] = steps
    moved = region.clip(coordinates + changes)
    among = is_among(manifold, coordinates)
    if region.broadside is not None or not among.any():
        return moved
    (azimuth, up, nearness), (turn, tilt, approach) = coordinates[among].T, changes[among].T
    growth = -approach / nearness
    if region.level_side:
        level = up * (1 + growth + 1j * turn) + tilt
        squared = (1 - up**2) * (1 + 2 * growth) - 2 * up * tilt
        height = region.level_side * np.sqrt(np.maximum(squared, 0))
    else:
        level = np.cos(up) * (1 + growth + 1j * turn) - np.sin(up) * tilt
        height = np.sin(up) * (1 + growth) + np.cos(up) * tilt
    level *= np.exp(1j * azimuth)
    points_m = np.column_stack([level.real, level.imag, height]) / nearness[:, None]
    moved[among] = region.coordinates(places_of(points_m + _OFF_ORIGIN_M))
    return moved


def covariance(region: Region, information: Reals) -> Reals:
    """Of the seen coordinates (T K, T K), which stray no farther than the region is wide."""
    widths = np.repeat(
        np.ptp(region.box[region.seen], axis=1), len(information) // len(region.seen)
    )
    return inverse(information + np.diag(1 / widths**2))


def inverse(information: Reals) -> Reals:
    """Of matrices (..., n, n) in any units. What is not observable gets a vast variance."""
    scale = np.sqrt(np.maximum(information.diagonal(axis1=-2, axis2=-1), 1e-100))
    outer = scale[..., None] * scale[..., None, :]
    return np.linalg.inv(information / outer + 1e-10 * np.eye(outer.shape[-1])) / outer


def bounded_step(
    region: Region, values: Reals, gradient: Reals, information: Reals, count: int = 1
) -> Reals:
    """Newton steps (..., T K) of `count` sources' seen coordinates, which stay within the limits.

    A coordinate that would pass a limit stops on it, and the others are solved for again.
    """
    low, high = (np.repeat(ends[region.seen], count) - values for ends in (region.low, region.high))
    step, free = np.zeros(values.shape), np.ones(values.shape, bool)
    for _ in range(values.shape[-1] + 1):
        system = np.where(
            free[..., None, :] & free[..., None], information, np.eye(values.shape[-1])
        )
        pull = (gradient - (information @ step[..., None])[..., 0]) * free
        wanted = step + (inverse(system) @ pull[..., None])[..., 0]
        step = np.clip(wanted, low, high)
        if np.array_equal(step, wanted):
            break
        # Only the first limit on the way is sure to be met.
        shares = np.divide(step, wanted, out=np.ones(step.shape), where=step != wanted)
        free &= (shares == 1) | (shares > shares.min(axis=-1, keepdims=True))
        step = np.where(free.all(axis=-1, keepdims=True) | ~free, step, 0.0)
    return step
