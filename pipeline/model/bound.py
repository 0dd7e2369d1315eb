"""The stochastic Cramér-Rao bound: the least variance of any unbiased estimator."""

from collections.abc import Sequence

import numpy as np

from pipeline.model.places import INVERSE_RANGE
from pipeline.model.response import Response
from pipeline.model.types import Complexes, Indices, Mask, Reals

_ROUNDING = 1e-7  # of a central difference


def cramer_rao_std(
    response: Response,
    frequency_hz: float | Reals,
    places: Reals,
    source_covariance: Complexes | Reals,
    snapshots: float | Reals,
    unknown: Mask | Sequence[bool],
) -> Reals:
    """Standard deviations (K, 3) of the `unknown` parts of the places; zero for the others.

    For Gaussian signals of unknown covariance S (K, K), in white noise of unknown power, here 1:

        bound⁻¹ = 2N Re[(Dᴴ P⊥ D) ∘ (S Aᴴ R⁻¹ A S)ᵀ]

    with D the derivatives of the steering vectors A, and P⊥ the projector off A's span (Stoica and
    Nehorai 1990). For a wide band, give F frequencies, with S and N for all or for each: slices of
    a band are independent, so their information adds. What the array cannot see is infinite.
    """
    source, axis = np.nonzero(np.broadcast_to(unknown, places.shape))
    frequencies_hz = np.atleast_1d(frequency_hz)
    slices = zip(
        frequencies_hz,
        np.broadcast_to(source_covariance, (len(frequencies_hz), len(places), len(places))),
        np.broadcast_to(snapshots, frequencies_hz.shape),
        strict=True,
    )
    information = np.zeros((len(source), len(source)))
    for frequency, powers, count in slices:
        present = powers.diagonal() != 0
        responses = response.steering(places, frequency).T * present
        slopes = _slopes(response, frequency, places[source], axis)
        outside = slopes - responses @ np.linalg.lstsq(responses, slopes)[0]
        outside *= np.linalg.norm(outside, axis=0) > _ROUNDING * np.linalg.norm(slopes, axis=0)
        cross = responses @ powers
        covariance = cross @ responses.conj().T + np.eye(len(response))
        signal = cross.conj().T @ np.linalg.solve(covariance, cross)
        information += 2 * count * (outside.conj().T @ outside * signal.T[source][:, source]).real
    deviations = np.zeros(places.shape)
    deviations[source, axis] = np.sqrt(_variances(information))
    return deviations


def _slopes(response: Response, frequency_hz: float, places: Reals, axes: Indices) -> Complexes:
    """Central differences, which keep the bound independent of the estimators' derivatives."""
    extent = np.linalg.norm(response.positions_m, axis=1).max()
    wavelengths = max(abs(frequency_hz) * extent / response.wave_speed_m_s, 0.1)
    steps = 1e-5 / wavelengths / np.where(axes == INVERSE_RANGE, extent, 1)
    nudges = np.eye(3)[axes] * steps[:, None]
    ahead = response.steering(places + nudges, frequency_hz).T
    behind = response.steering(places - nudges, frequency_hz).T
    return (ahead - behind) / (2 * steps)


def _variances(information: Reals) -> Reals:
    """The inverse's diagonal; infinite for a parameter that has a part in the null space."""
    scale = np.sqrt(information.diagonal())
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    seen = values > _ROUNDING**2
    variances = vectors[:, seen] ** 2 @ (1 / values[seen]) / scale**2
    return np.where(np.sum(vectors[:, ~seen] ** 2, axis=1) > _ROUNDING, np.inf, variances)
