"""Minimum variance distortionless response (MVDR) weights, from a fitted model of the covariance.

    w_k ∝ (A P Aᴴ + σ² I)⁻¹ a_k,    w_kᴴ a_k = 1

With the sample covariance in the model's place, a strong source cancels itself. With the nominal
steering vectors in A, the nulls are only as deep as the array is well known. So the data first
corrects the vectors, as far as an error of the array could explain.
"""

from collections.abc import Callable

import numpy as np

from pipeline.model.response import Response
from pipeline.model.types import Complexes, Reals

# The variance of an element's relative error, for channels matched to about ±1 dB and ±2°.
_ARRAY_ERROR = 0.005
_LARGEST_ERROR_STDS = 4.0
# Modulated signals stay alike for several snapshots, so chance correlates them this much more.
_SNAPSHOTS_PER_SYMBOL = 4.0
_LOADING = 1e-6  # keeps coinciding sources solvable
_TINY = 1e-30


def steering(response: Response, places: Reals, frequencies_hz: Reals) -> Complexes:
    """A (F, M, K), with each source's phase counted from the middle of the array.

    There a small error in a place, or a small move, turns no phase. So weights can change from one
    stretch of a signal to the next without a jump.
    """
    leads_m = response.leads_m(places).mean(axis=-1)
    every_place = np.broadcast_to(places, (len(frequencies_hz), *places.shape))
    every_hz = np.broadcast_to(frequencies_hz[:, None], every_place.shape[:2])
    turns = np.exp(-2j * np.pi / response.wave_speed_m_s * every_hz * leads_m)
    return (response.steering(every_place, every_hz) * turns[..., None]).mT


def from_covariance(nominal: Complexes, covariances: Complexes, snapshots: float) -> Complexes:
    """Weights (F, M, K), given whole Hermitian matrices (F, M, M)."""
    powers = covariances.trace(axis1=1, axis2=2).real
    return _mvdr(nominal, lambda columns: covariances @ columns, powers, snapshots)


def from_snapshots(nominal: Complexes, samples: Complexes, independent: float) -> Complexes:
    """Weights (F, M, K), given samples (F, N, M), whose covariances need not be formed."""
    count = samples.shape[1]

    def covariance_times(columns: Complexes) -> Complexes:
        return samples.mT @ (samples @ columns.conj().astype(samples.dtype)).conj() / count

    flat = samples.reshape(len(samples), -1)
    return _mvdr(nominal, covariance_times, np.vecdot(flat, flat).real / count, independent)


def _mvdr(
    nominal: Complexes,
    covariance_times: Callable[[Complexes], Complexes],
    total_powers: Reals,
    snapshots: float,
) -> Complexes:
    _, antennas, sources = nominal.shape
    identity = np.eye(sources)
    gram = nominal.conj().mT @ nominal
    norms = gram.diagonal(0, 1, 2).real + _TINY
    inverse = np.linalg.inv(gram + _LOADING * norms[:, None] * identity)
    unmixing = nominal @ inverse  # A⁺ᴴ
    cross = covariance_times(unmixing)  # R A⁺ᴴ
    among = unmixing.conj().mT @ cross  # the covariance of the zero-forcing beams

    total = total_powers[:, None] + _TINY
    explained = (among * gram.mT).sum(axis=(1, 2)).real[:, None]
    noise = np.maximum((total - explained) / max(antennas - sources, 1), _LOADING * total)
    signals = among - noise[..., None] * inverse
    powers = np.clip(signals.diagonal(0, 1, 2).real, _LOADING * noise / norms, 4 * total / norms)
    errors = _ARRAY_ERROR * norms / antennas  # of one element of each vector

    # The error outside the span of A: a ridge regression of the snapshots on the beams.
    ridge = (noise / (snapshots * errors))[:, None] * identity
    outside = (cross - nominal @ among) @ np.linalg.inv(among + ridge)
    sizes = np.vecdot(outside.mT, outside.mT).real / (_ARRAY_ERROR * norms)
    outside /= np.sqrt(np.maximum(sizes / _LARGEST_ERROR_STDS**2, 1))[:, None]

    # The error within it, a_j gaining E_ij a_i, shows as a correlation E_ij p_j + p_i E_ji*. Chance
    # gives one too. This is the linear least-squares estimate of E from their sum.
    priors = inverse.diagonal(0, 1, 2).real[:, :, None] * errors[:, None] * (1 - identity)
    shares = powers / total
    shown = priors * shares[:, None] ** 2
    chance = _SNAPSHOTS_PER_SYMBOL / snapshots * among.diagonal(0, 1, 2).real / total
    chance = chance[:, None] * (among.diagonal(0, 1, 2).real / total)[:, :, None]
    within = signals / total[..., None] * priors * shares[:, None]
    within /= shown + shown.mT + chance + _TINY
    limits = _LARGEST_ERROR_STDS * np.sqrt(np.minimum(priors, _ARRAY_ERROR)) + _TINY
    within /= np.maximum(abs(within) / limits, 1)

    fitted = (nominal + outside) @ (identity + within)
    # By the matrix inversion lemma. The loading stops close sources from amplifying what is left.
    loading = (noise + _ARRAY_ERROR * total / antennas) / powers
    weights = fitted @ np.linalg.inv(fitted.conj().mT @ fitted + loading[:, None] * identity)
    return weights / (np.vecdot(fitted.mT, weights.mT)[:, None] + _TINY)
