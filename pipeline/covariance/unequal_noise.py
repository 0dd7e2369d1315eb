"""Noise that is not white, and would otherwise pass for sources.

Channels differ in their noise, and outdoors noise also arrives from all around:

    N = diag(σ²) + δ Q,    Q[m, n] = J₀(k d) for the horizon, or sinc(k d) for the sphere,

for elements a distance d apart. N is fitted by least squares to P R P, where P projects off the
strongest eigenvectors. It replaces white noise if it leaves fewer eigenvalues to explain, or if
only it leaves the rest equal.
"""

import math

import numpy as np
from scipy.special import chdtri, j0

from pipeline.covariance.rank import PROPOSED, noise_ceilings, signal_rank
from pipeline.model.response import Response
from pipeline.model.types import Complexes, Reals

_NOISE_SPREAD = 3.0  # no channel's noise is more than this many times the usual
_PULL = 0.02  # of the channels toward equal noise, which matters only where the data are silent
# Array errors of 15% turn the eigenvalues of whitened diffuse noise by up to four times as much.
_DIFFUSE_TOLERANCE = 0.6
_LEAST_COLOURED = 1 / 32  # of the eigenvalues; colour that lifts fewer is left to the fit
_MOST_GAPS = 3
_CONTINUUM_FROM, _STEP = 6, 4.0
_FEWEST_LEFT = 3  # dimensions; in fewer, N can mimic any source


def may_be_coloured(
    values: Reals, rank: int, snapshots: float, aperture_wavelengths: float
) -> bool:
    """Whether enough of the `rank` eigenvalues are weak, or there are enough, to be such noise.

    A diffuse field fills nearly two dimensions for each wavelength of the aperture. If there are
    none, unequal noise may be hiding one.
    """
    channels, fewest = len(values), math.ceil(len(values) * _LEAST_COLOURED)
    if channels < _FEWEST_LEFT:
        return False
    if rank < fewest:
        is_faint = not rank or values[0] < _NOISE_SPREAD * values[channels // 2]
        return is_faint and values[-1] > 0 and not _is_even(values[rank:], snapshots)
    are_many = rank >= max(min(channels - 2, 1.5 * aperture_wavelengths), 1 + (channels > 3))
    return are_many or values[rank - fewest] < _NOISE_SPREAD * values[channels // 2]


def above_continuum(values: Reals, rank: int, snapshots: float) -> tuple[int, float]:
    """The rank and the snapshots, both lowered if the eigenvalues slope on with no step.

    Such a continuum is a background of unknown colour. It is taken for the white noise of the
    shorter window that would spread its eigenvalues as widely.
    """
    channels, half = len(values), len(values) // 2
    if not rank > half >= _CONTINUUM_FROM or not 0 < values[half] < _STEP * values[rank]:
        return rank, snapshots
    # The quartiles of M eigenvalues from N snapshots lie 0.81 √(M/N) from their median (Wigner).
    spread = 1 + 1e-9 - values[-half // 2] / values[half]
    snapshots = min(snapshots, channels * (0.81 / spread) ** 2)
    ceiling = noise_ceilings(channels, snapshots, PROPOSED)[0] * values[half]
    return int(np.count_nonzero(values > ceiling)), snapshots


def coherences(response: Response, frequencies_hz: Reals) -> Reals:
    """Q - I for the horizon and for the sphere, (F, 2, M, M)."""
    x, y, z = (axis[:, None] - axis for axis in response.positions_m.T)
    level, waves = np.hypot(x, y), frequencies_hz[:, None, None] / response.wave_speed_m_s
    fields = j0(2 * np.pi * waves * level), np.sinc(2 * waves * np.hypot(level, z))
    return np.stack(fields, axis=1) - np.eye(len(response))


def whiter_covariances(
    values: Reals, vectors: Complexes, ranks: list[int], snapshots: Reals, fields: Reals
) -> list[tuple[int, Complexes, int, float]]:
    """The slices that coloured noise explains better: index, R - N + σ² I, rank and snapshots.

    `values` (F, M), falling, and `vectors` (F, M, M) are all the eigenpairs.
    """
    channels, most = values.shape[1], values.shape[1] - _FEWEST_LEFT
    gaps = np.argsort(values[:, 1:] / (np.abs(values[:, :-1]) + 1e-300), axis=1) + 1
    trials = [
        (index, strong)
        for index, (rank, order) in enumerate(zip(ranks, gaps.tolist(), strict=True))
        for strong in [0, *[k for k in order if k < rank][:_MOST_GAPS]]
        if strong <= most
    ]
    rows, strong = np.array(trials).T
    noises, diffuse, plausible = _fit_noise(
        values[rows], vectors[rows], strong, snapshots[rows], fields[rows]
    )
    best: dict[int, tuple[int, Complexes, int, float]] = {}
    for trial in np.flatnonzero(plausible).tolist():
        (index, set_aside), noise = trials[trial], noises[trial]
        levels, modes = np.linalg.eigh(noise)
        if levels[0] <= 0:
            continue
        covariance = vectors[index] * values[index] @ vectors[index].conj().T
        whitener = modes / np.sqrt(levels) @ modes.T
        white = whitener @ covariance @ whitener
        ratios, directions = np.linalg.eigh(white)
        # Q is known only as well as the array is, which acts like a shorter window.
        tolerance = _DIFFUSE_TOLERANCE * diffuse[trial]
        worth = 1 / (1 / snapshots[index] + tolerance**2 / (4 * channels))
        powers = white.diagonal().real
        rank = signal_rank(ratios[::-1], directions[:, ::-1], powers, worth, 0.0)
        rank, worth = above_continuum(ratios[::-1], rank, worth)
        to_beat = best[index][2] if index in best else ranks[index]
        if index not in best and rank and not _is_even(values[index, to_beat:], snapshots[index]):
            to_beat = max(to_beat, 1) + 1  # White noise does not fit, and may have hidden a source.
        # A trial contradicts itself if what it set aside as signal turns out to be noise.
        if set_aside <= rank < min(to_beat, most + 1) and _is_even(ratios[::-1][rank:], worth):
            best[index] = index, covariance - noise + levels.mean() * np.eye(channels), rank, worth
    return list(best.values())


def _is_even(values: Reals, snapshots: float) -> bool:
    """Whether white noise spreads its eigenvalues so widely in 1 window of 100 (Mauchly's test)."""
    snapshots = min(snapshots, 4 * len(values) / (_DIFFUSE_TOLERANCE / 2) ** 2)  # N is not exact
    logs = np.log(np.maximum(values / values.mean(), 1e-300))
    return bool(-2 * snapshots * logs.sum() < chdtri(max(len(values) ** 2 - 1, 1), 0.01))


def _fit_noise(
    values: Reals, vectors: Complexes, strong: Reals, snapshots: Reals, fields: Reals
) -> tuple[Reals, Reals, Reals]:
    """N (B, M, M), the diffuse share of its power, and whether it explains most of what is left."""
    channels = values.shape[1]
    left, identity = np.arange(channels) >= strong[:, None], np.eye(channels)
    mean = np.sum(values * left, axis=1) / (channels - strong)
    excess, rest = (values / (mean[:, None] + 1e-300) - 1) * left, vectors * left[:, None]
    # In the eigenvectors' basis P R P is diagonal, and a channel's noise is an outer product.
    seen = rest.conj().mT[:, None] @ fields @ rest[:, None]
    on_channels = np.vecdot(rest[:, None], rest[:, None] @ seen).real
    by_channel = np.matvec(np.abs(rest) ** 2, excess)
    mixing = np.abs(rest @ rest.conj().mT) ** 2 + _PULL * (identity - 1 / channels)
    solved = np.linalg.solve(mixing, np.concatenate([by_channel[:, None], on_channels], 1).mT).mT
    # Each field is judged on what the channels' own noise cannot imitate.
    matches = np.matvec(seen.diagonal(0, 2, 3).real, excess) - np.matvec(on_channels, solved[:, 0])
    norms = np.sum(np.abs(seen) ** 2, axis=(2, 3)) - np.vecdot(on_channels, solved[:, 1:])
    amounts = np.maximum(matches, 0) / (np.abs(norms) + _PULL)
    gains = amounts * matches
    amounts *= np.arange(2) == gains.argmax(axis=1)[:, None]
    powers = 1 + solved[:, 0] - np.vecmat(amounts, solved[:, 1:])
    noises = powers[:, None] * identity + np.sum(amounts[..., None, None] * fields, axis=1)

    explained = np.vecdot(by_channel, solved[:, 0]) + gains.max(axis=1)
    by_chance = (channels - strong) ** 2 / snapshots
    even = powers.max(axis=1) < _NOISE_SPREAD**2 * powers.min(axis=1)
    plausible = even & (2 * explained > np.vecdot(excess, excess) - by_chance)
    diffuse = np.minimum(amounts.sum(axis=1) / np.abs(powers.mean(axis=1)), 1)
    return noises * mean[:, None, None], diffuse, plausible
