"""Leaving out the bins at a band's edge that its neighbour spills into.

The estimator would fit that spill as a faint second source, at many times the cost of the first.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.estimation.results import Measurement
from pipeline.model.types import Complexes, Reals
from pipeline.scan.bands import BLUR_BINS, Bands

_RAISED = 2.0  # times the noise, so that the spill is as strong as the noise
_TINY = np.finfo(float).tiny


def without_spill(bands: Bands, matrices: Complexes, strengths: Reals) -> Bands:
    """The bands' cores. `strengths` are in proportion to the signal's power in each bin.

    An edge bin goes if it adds the neighbour's wavefront to the band's own, and nothing else.
    """
    below = np.flatnonzero(bands.start[1:] - bands.stop[:-1] < BLUR_BINS)
    if not len(below) or matrices.shape[1] < 3:  # Any wavefront on two channels is a mix of two.
        return bands
    # Arrays are shaped (the lower and the upper band, meetings, bins from the edge inward, ...).
    sides, steps = np.array([below, below + 1]), np.arange(BLUR_BINS + 1)
    middle = np.rint(bands.centre).astype(np.intp)
    downward = np.maximum(bands.high[below, None] - 1 - steps, middle[below, None])
    upward = np.minimum(bands.low[below + 1, None] + steps, middle[below + 1, None])
    edges = matrices[np.array([downward, upward])]

    own = _wavefronts(matrices[middle])[sides, None]
    other = _unit(own[::-1] - own * np.vecdot(own, own[::-1])[..., None])
    mine, theirs = (np.vecdot(wave, np.matvec(edges, wave)).real for wave in (own, other))
    # What moves in step with the band's own signal is that signal, its wavefront turned by squint.
    added = theirs - np.abs(np.vecdot(other, np.matvec(edges, own))) ** 2 / (mine + _TINY)
    powers = np.array([added, np.einsum("...mm", edges).real - mine - theirs])
    is_spilled, holds_more = powers > _RAISED * powers.min(axis=-1, keepdims=True)
    spilled = np.argmin(is_spilled & ~holds_more, axis=-1)

    low, high = bands.low.copy(), bands.high.copy()
    high[below] -= spilled[0]
    low[below + 1] += spilled[1]
    cores = replace(bands, low=low, high=high)
    centres = cores.sums(strengths * np.arange(len(strengths))) / (cores.sums(strengths) + _TINY)
    return replace(cores, centre=np.where(cores.sizes < bands.sizes, centres, bands.centre))


def widened(
    found: Sequence[Measurement],
    owners: Sequence[int],
    bands: Bands,
    cores: Bands,
    levels: Reals,
    resolution_hz: float,
) -> list[Measurement]:
    """What was found in the cores, with the centre, width and SNR of their whole bands."""
    moves_hz = ((bands.centre - cores.centre) * resolution_hz).tolist()
    edges_hz = ((bands.sizes - cores.sizes) * resolution_hz).tolist()
    # Edges that are stronger than their core hold mostly spill.
    gains_db = np.minimum(10 * np.log10(bands.means(levels) / cores.means(levels)), 0).tolist()
    return [
        replace(
            one,
            frequency_hz=(one.frequency_hz or 0) + moves_hz[band],
            bandwidth_hz=(one.bandwidth_hz or 0) + edges_hz[band],
            snr_db=None if one.snr_db is None else one.snr_db + gains_db[band],
        )
        if edges_hz[band]
        else one
        for one, band in zip(found, owners, strict=True)
    ]


def _wavefronts(matrices: Complexes) -> Complexes:
    """The leading eigenvectors, by power iteration from the strongest channel's column."""
    strongest = np.einsum("kmm->km", matrices).real.argmax(axis=1)
    waves = matrices[np.arange(len(matrices)), :, strongest]
    for _ in range(2):
        waves = np.matvec(matrices, _unit(waves))
    return _unit(waves)


def _unit(vectors: Complexes) -> Complexes:
    vectors = vectors.astype(complex)  # squared powers may overflow single precision
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + _TINY)
