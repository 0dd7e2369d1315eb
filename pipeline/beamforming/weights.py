"""Minimum variance distortionless response (MVDR) weights, from a fitted model of the covariance.

    w_k ∝ (A P Aᴴ + σ² I)⁻¹ a_k,    w_kᴴ a_k = 1

With the sample covariance in the model's place, a strong source cancels itself. With the nominal
steering vectors in A, the nulls are only as deep as the array is well known. So the data first
corrects the vectors, as far as an error of the array could explain.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import zhemm

from pipeline.model.response import Response
from pipeline.model.types import Complexes, Reals

# The variance of an element's relative error, for channels matched to about ±1 dB and ±2°.
_ARRAY_ERROR = 0.005
_LARGEST_ERROR_STDS = 4.0
# Modulated signals stay alike for several snapshots, so chance correlates them this much more.
_SNAPSHOTS_PER_SYMBOL = 4.0
_LOADING = 1e-4  # keeps coinciding sources solvable
_TINY, _TINY_POWER = 1e-60, 1e-30  # in double and in single precision


def steering(response: Response, places: Reals, frequencies_hz: Reals) -> Complexes:
    """A (F, M, K), with each source's phase counted from the middle of the array.

    There a small error in a place, or a small move, turns no phase. So weights can change from one
    stretch of a signal to the next without a jump. A measured response has any norm, and is
    scaled so that a beam has the signal's mean power on one antenna.
    """
    leads_m = response.leads_m(places).sum(axis=-1) / len(response)
    turns = np.exp(-2j * np.pi / response.wave_speed_m_s * frequencies_hz[:, None] * leads_m)
    rows = response.steering(places, frequencies_hz[:, None], single=True)
    turns *= (np.vecdot(rows, rows).real / len(response) + _TINY_POWER) ** -0.5
    return (rows * turns[..., None]).mT


def from_covariance(nominal: Complexes, lower: Complexes, snapshots: float) -> Complexes:
    """Weights (1, M, K), given the lower triangle of one covariance (M, M)."""

    def covariance_times(columns: Complexes) -> Complexes:
        product: Complexes = zhemm(1.0, lower, columns[0], lower=True)[None]
        return product

    return _mvdr(nominal, covariance_times, lower.trace().real[None], snapshots)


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
    """Powers are shares of the total, so that no unit of the samples can overflow."""
    _, antennas, sources = nominal.shape
    identity, adjoint = np.eye(sources), nominal.conj().mT
    gram = adjoint @ nominal
    norms = _diagonal(gram) + _TINY
    inverse = np.linalg.inv(gram + _LOADING * norms[:, None] * identity)
    scale = 1 / (total_powers.astype(float)[:, None, None] + _TINY)
    cross = covariance_times(nominal @ inverse) * scale  # R A⁺ᴴ
    beams = inverse @ (adjoint @ cross)  # A⁺ R A⁺ᴴ, the covariance of the zero-forcing beams
    noise_gains = inverse @ gram @ inverse

    left = 1 - (beams * gram.mT).sum(axis=(1, 2)).real[:, None]
    noise = np.maximum(left / max(antennas - sources, 1), _LOADING / antennas)
    signals = beams - noise[..., None] * noise_gains
    # A power is not taken as less than the error of its own estimate.
    powers = np.maximum(_diagonal(signals), _diagonal(beams) / snapshots**0.5 + _TINY)
    errors = _ARRAY_ERROR / antennas * norms  # the variance of one element of each vector

    # The error outside the span of A: a ridge regression of the snapshots on the beams.
    ridge = (noise / (snapshots * errors))[:, None] * identity
    outside = (cross - nominal @ beams) @ np.linalg.inv(beams + ridge)
    sizes = np.vecdot(outside.mT, outside.mT).real / (_LARGEST_ERROR_STDS**2 * antennas * errors)
    outside /= np.sqrt(np.maximum(sizes, 1))[:, None]

    priors = _diagonal(noise_gains)[:, :, None] * errors[:, None] * (1 - identity)
    fitted = (nominal + outside) @ (identity + _mixing(signals, powers, priors, snapshots))
    # By the matrix inversion lemma. Array error counts as noise, which bounds the weights' size.
    loading = (noise + _ARRAY_ERROR / antennas) / powers
    gram = fitted.conj().mT @ fitted
    mixture = np.linalg.inv(gram + loading[:, None] * identity)
    return fitted @ (mixture / (_diagonal(gram @ mixture)[:, None] + _TINY**2))


def _mixing(signals: Complexes, powers: Reals, priors: Reals, snapshots: float) -> Complexes:
    """The error within the span of A: a_j gains E_ij a_i, and E_ij has the prior variance given.

    It shows as a correlation E_ij p_j + p_i E_ji* between two beams. Chance gives one too, and this
    is the linear least-squares estimate of E from their sum.
    """
    slopes = priors * powers[:, None]
    shown = slopes * powers[:, None]
    chance = _SNAPSHOTS_PER_SYMBOL / snapshots * powers[:, None] * powers[:, :, None]
    mixing = signals * (slopes / (shown + shown.mT + chance))
    limits = _LARGEST_ERROR_STDS * np.sqrt(np.minimum(priors, _ARRAY_ERROR)) + _TINY
    return mixing / np.maximum(abs(mixing) / limits, 1)


def _diagonal(matrices: Complexes) -> Reals:
    return matrices.diagonal(0, 1, 2).real
