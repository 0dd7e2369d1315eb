"""Covariances that someone else has formed, as telescopes and simulations publish them."""

import numpy as np

from pipeline.model.types import Complexes

_ASYMMETRY = 1e-3  # of the largest entry: what text with four digits leaves


def is_hermitian(matrices: Complexes) -> bool:
    """For one square matrix, or a stack of them."""
    asymmetry = np.abs(matrices - matrices.conj().swapaxes(-1, -2)).max()
    return bool(asymmetry <= _ASYMMETRY * np.abs(matrices).max())


def equivalent_snapshots(covariance: Complexes, snapshots: float) -> Complexes:
    """M snapshots (M, M) with this covariance, so that it can travel and be conditioned as any."""
    values, vectors = np.linalg.eigh(with_diagonal(covariance.astype(complex), snapshots))
    columns = vectors * np.sqrt(len(values) * np.maximum(values, 0))
    columns[~covariance.any(axis=1)] = 0
    return np.ascontiguousarray(columns.T, np.complex64)


def with_diagonal(covariance: Complexes, snapshots: float) -> Complexes:
    """The covariance, with one power for all living channels if its diagonal has been zeroed.

    Noise of power σ² still shows off the diagonal, as a Wigner matrix with entries of size σ²/√N.
    Its eigenvalues reach 2√M - 1.77 M^(-1/6) of those below their median (the mean of the
    Tracy-Widom law), and the diagonal must lift that median to σ².
    """
    living = covariance.any(axis=1)
    if covariance.diagonal().any() or not living.any():
        return covariance
    values = np.linalg.eigvalsh(covariance[np.ix_(living, living)])
    median, size = values[(len(values) - 1) // 2], len(values)
    noise = (median - values[0]) * snapshots**0.5 / (2 * size**0.5 - 1.77 * size ** (-1 / 6))
    return covariance + np.diag(living * max(noise - median, -values[0]))
