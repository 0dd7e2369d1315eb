"""A picture of a wideband window along azimuth."""

from collections.abc import Sequence

import numpy as np

from pipeline.covariance.stack import CovarianceStack
from pipeline.estimation.results import Measurement
from pipeline.model.manifold import Manifold
from pipeline.model.places import AZIMUTH
from pipeline.model.types import Reals

_FLOOR = 0.01
_SUBBANDS, _MOST_CUTS = 12, 4


def wideband_music(
    manifold: Manifold,
    stack: CovarianceStack,
    run: int,
    azimuths: Reals,
    sources: Sequence[Measurement],
) -> tuple[Reals, Reals]:
    """In dB below the peak, and the subbands' mean eigenvalues.

    It is the mean of the subbands' MUSIC spectra, each scaled to its peak and weighted by its
    coherence, cut through the far field and each source's elevation and range. A subband is `run`
    bins, over which a response hardly changes.
    """
    run, channels = min(run, len(stack)), len(manifold.response)
    firsts = np.unique(np.linspace(0, len(stack) - run, _SUBBANDS).astype(int))
    bins = firsts[:, None] + np.arange(run)
    values, vectors = np.linalg.eigh(stack.matrices[bins].mean(axis=1))
    signal = vectors[..., -min(max(len(sources), 1), channels - 1) :].conj()
    places: Reals = np.zeros((1 + len(sources[:_MOST_CUTS]), len(azimuths), 3))
    places[1:] = np.reshape([source.place for source in sources[:_MOST_CUTS]], (-1, 1, 3))
    places[..., AZIMUTH] = azimuths
    places = manifold.region.places(manifold.region.coordinates(places.reshape(-1, 3)))
    total = np.zeros(len(places))
    centres_hz = stack.frequencies_hz[bins].mean(axis=1)
    for frequency_hz, basis, own in zip(centres_hz, signal, values, strict=True):
        rows = manifold.response.steering(places, frequency_hz, single=True)
        inside = np.sum(np.abs(rows @ basis) ** 2, axis=1) / np.vecdot(rows, rows).real
        total += (1 - own.mean() / (own[-1] + 1e-30)) / (np.maximum(1 - inside, 0) + _FLOOR)
    heights = total.reshape(-1, len(azimuths)).max(axis=0) + 1e-30
    return 10 * np.log10(heights / heights.max()), values.mean(axis=0)[::-1].astype(float)
