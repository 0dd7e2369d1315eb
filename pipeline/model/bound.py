"""The stochastic Cramér-Rao bound: the least variance of any unbiased estimator."""

from collections.abc import Sequence

import numpy as np

from pipeline.model.steering import INVERSE_RANGE, steering
from pipeline.model.types import Complexes, Mask, Reals


def cramer_rao_std(
    positions_m: Reals,
    wavelength_m: float,
    places: Reals,
    source_covariance: Complexes,
    snapshots: int,
    unknown: Mask | Sequence[bool],
) -> Reals:
    """Standard deviations (K, 3) of the `unknown` parts of the places; zero for the others.

    For Gaussian signals of unknown covariance S (K, K), in white noise of unknown power, here 1:

        bound⁻¹ = 2N Re[(Dᴴ P⊥ D) ∘ (S Aᴴ R⁻¹ A S)ᵀ]

    with D the derivatives of the steering vectors A, and P⊥ the projector off A's span.
    """
    source, axis = np.nonzero(np.broadcast_to(unknown, places.shape))
    # Central differences keep the bound independent of the estimators' analytic derivatives.
    extent = np.linalg.norm(positions_m, axis=1).max()
    steps = 1e-5 * wavelength_m / extent / np.where(axis == INVERSE_RANGE, extent, 1)
    nudges = np.eye(3)[axis] * steps[:, None]
    ahead = steering(positions_m, wavelength_m, places[source] + nudges)
    behind = steering(positions_m, wavelength_m, places[source] - nudges)
    slopes = (ahead - behind) / (2 * steps)

    responses = steering(positions_m, wavelength_m, places)
    outside = slopes - responses @ np.linalg.lstsq(responses, slopes)[0]
    cross = responses @ source_covariance
    covariance = cross @ responses.conj().T + np.eye(len(positions_m))
    signal = cross.conj().T @ np.linalg.solve(covariance, cross)
    information = 2 * snapshots * (slopes.conj().T @ outside * signal.T[source][:, source]).real
    deviations = np.zeros(places.shape)
    deviations[source, axis] = np.sqrt(np.linalg.inv(information).diagonal())
    return deviations
