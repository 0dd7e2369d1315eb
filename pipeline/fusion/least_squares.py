"""The weighted least-squares position, for any number of problems at once."""

import numpy as np

from pipeline.fusion.bearings import Bearings
from pipeline.model.types import Reals

_LONGEST_STEP = 0.5  # of the way to the nearest station, where angles stop being linear


def information(jacobian: Reals, weight: Reals) -> Reals:
    """JᵀWJ, from (..., N, 3, 3) and (..., N, 3)."""
    rows = jacobian.reshape(*jacobian.shape[:-3], -1, jacobian.shape[-1])
    return rows.mT @ (rows * weight.reshape(*rows.shape[:-1], 1))


def invert(matrix: Reals) -> Reals:
    """A direction that nothing measures gets a huge variance, rather than an error."""
    ridge = 1e-13 * np.trace(matrix, axis1=-2, axis2=-1)[..., None, None] + 1e-30
    return np.linalg.inv(matrix + ridge * np.eye(matrix.shape[-1]))


def gauss_newton_step(
    bearings: Bearings, points: Reals, residual: Reals, jacobian: Reals, weight: Reals
) -> tuple[Reals, Reals]:
    """Better points (..., 3) and their covariances, each from its own (..., N) bearings."""
    covariance = invert(information(jacobian, weight))
    gradient = np.einsum("...nkx,...nk->...x", jacobian, weight * residual)
    step = (covariance @ gradient[..., None])[..., 0]
    distances = np.linalg.norm(points[..., None, :] - bearings.origin, axis=-1)
    limit = _LONGEST_STEP * np.where(weight.any(-1), distances, np.inf).min(-1)
    length = np.maximum(np.linalg.norm(step, axis=-1), 1e-30)
    return points + step * np.minimum(1, limit / length)[..., None], covariance


def predicted_variance(jacobian: Reals, covariance: Reals) -> Reals:
    """The diagonal of J C Jᵀ: what a point's own uncertainty adds to each residual."""
    return np.sum((jacobian @ covariance[..., None, :, :]) * jacobian, -1)
