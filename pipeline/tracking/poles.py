"""Azimuth means nothing at the zenith, so a track near it is filtered with x and z exchanged."""

import math

import numpy as np

from pipeline.model.places import directions
from pipeline.model.types import Reals

# A track changes coordinates above the first elevation, and changes back below the second.
ENTER, LEAVE = math.radians(65), math.radians(55)
_WIDEST_VARIANCE = math.pi**2
# At a pole an azimuth's error bar, which is at most a full turn, spans no distance at all.
_LEAST_ROUNDNESS = 1e-3


def exchanged(states: Reals, covariances: Reals) -> tuple[Reals, Reals]:
    """Places (..., 3) or states (..., 6), and their covariances, in the other coordinates.

    The exchange is its own inverse.
    """
    x, y, z = np.moveaxis(directions(states), -1, 0)
    level = np.maximum(np.hypot(y, z), 1e-9)
    moved = states.copy()
    moved[..., 0], moved[..., 1] = np.arctan2(y, z), np.arctan2(x, level)

    # The Jacobian takes angles to steps on the sphere, turns those, and takes them back to angles.
    turn = _tangents(moved)[..., ::-1] @ _tangents(states).mT
    turn[..., :, 0] *= np.cos(states[..., 1:2])
    turn[..., 0, :] /= level[..., None]
    jacobian = np.broadcast_to(np.eye(states.shape[-1]), covariances.shape).copy()
    jacobian[..., :2, :2] = turn
    if states.shape[-1] == 6:
        jacobian[..., 3:5, 3:5] = turn
        moved[..., 3:5] = np.matvec(turn, states[..., 3:5])

    bounded = covariances.copy()
    for axis in (0, 1):
        bounded[..., axis, axis] = np.minimum(bounded[..., axis, axis], _WIDEST_VARIANCE)
    turned = jacobian @ bounded @ jacobian.mT
    floor = _LEAST_ROUNDNESS * bounded[..., 1, 1]
    turned[..., 0, 0] += floor
    turned[..., 1, 1] += floor
    return moved, turned


def _tangents(places: Reals) -> Reals:
    """Unit vectors (..., 2, 3) toward rising azimuth and rising elevation."""
    cos, sin = np.cos(places[..., 0]), np.sin(places[..., 0])
    level, height = np.cos(places[..., 1]), np.sin(places[..., 1])
    rows = [-sin, cos, 0 * cos, -height * cos, -height * sin, level]
    return np.stack(rows, axis=-1).reshape(*cos.shape, 2, 3)
