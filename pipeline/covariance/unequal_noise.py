"""Levelling the channels' noise, whose differences would otherwise pass for weak sources."""

import numpy as np

from pipeline.model.types import Complexes, Reals

_STRONG = 3.0  # times the median eigenvalue: more than any plausible spread of noise powers
_DIAGONAL_SHARE = 0.5


def strong_count(values: Reals) -> int:
    return int(np.count_nonzero(values > _STRONG * values[len(values) // 2]))


def noise_excess(values: Reals, vectors: Complexes) -> Reals | None:
    """Each channel's noise power less the mean, from all eigenpairs, falling.

    None unless such differences explain most of what the strong sources leave: with P the
    projector off those sources, the diagonal D that best fits P R P solves |P|² d = diag(P R P).
    """
    strong = strong_count(values)
    rest, channels = vectors[:, strong:], len(values)
    if (channels - strong) ** 2 < 2 * channels:  # too few equations to tell noise from sources
        return None
    excess = values[strong:] - values[strong:].mean()
    seen = np.abs(rest) ** 2 @ excess
    if strong <= channels / 8 and seen @ seen < _DIAGONAL_SHARE / 4 * (excess @ excess):
        return None  # P is so near the identity that solving cannot change the verdict
    mixing = np.abs(rest @ rest.conj().T) ** 2
    differences = np.linalg.solve(mixing + 1e-4 * np.eye(channels), seen)
    explains = differences @ seen > _DIAGONAL_SHARE * (excess @ excess)
    possible = (
        differences.min() > -1.1 * values[strong:].mean()
        and differences.max() < _STRONG * values[strong:].mean()
    )
    return differences if explains and possible else None
