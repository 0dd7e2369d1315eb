"""The stochastic Cramér-Rao bound: the least variance of any unbiased estimator."""

from collections.abc import Sequence

import numpy as np

from pipeline.model.places import INVERSE_RANGE
from pipeline.model.response import Response
from pipeline.model.types import Complexes, Mask, Reals


def cramer_rao_std(
    response: Response,
    frequency_hz: float,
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
    extent = np.linalg.norm(response.positions_m, axis=1).max()
    wavelength_m = response.wave_speed_m_s / frequency_hz
    steps = 1e-5 * wavelength_m / extent / np.where(axis == INVERSE_RANGE, extent, 1)
    nudges = np.eye(3)[axis] * steps[:, None]
    ahead = response.steering(places[source] + nudges, frequency_hz).T
    behind = response.steering(places[source] - nudges, frequency_hz).T
    slopes = (ahead - behind) / (2 * steps)

    responses = response.steering(places, frequency_hz).T
    outside = slopes - responses @ np.linalg.lstsq(responses, slopes)[0]
    cross = responses @ source_covariance
    covariance = cross @ responses.conj().T + np.eye(len(response))
    signal = cross.conj().T @ np.linalg.solve(covariance, cross)
    information = 2 * snapshots * (slopes.conj().T @ outside * signal.T[source][:, source]).real
    deviations = np.zeros(places.shape)
    deviations[source, axis] = np.sqrt(np.linalg.inv(information).diagonal())
    return deviations
