"""Where one more source would explain the most, from delays alone.

Each pair's residual cross-spectrum is turned into the envelope of its correlation, as in
generalised cross-correlation (Knapp and Carter 1976), and the pairs' envelopes are summed at the
delays of each place. Envelopes have no fringes, so the grid is coarse, and need no known phases.
"""

import math
from dataclasses import replace

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.estimation.wideband.band import Band
from pipeline.estimation.wideband.beam_search import TOO_LARGE
from pipeline.estimation.wideband.cells import Cells, centred_leads_m
from pipeline.estimation.wideband.residual import Residual
from pipeline.estimation.wideband.sources import NO_SOURCES, Sources
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes, Reals

_CELL_RAD = 0.5  # RMS over the band and the array, from a cell's centre to its corner
_MOST_ENTRIES = 2**24
# Within this many radii, the same delays with other phases are one source that moved meanwhile.
_SAME_PLACE_CELLS = 1.5
_MOST_PAIRS = 256
_LAGS_IN_ENVELOPE = 8


class DelaySearch:
    is_cheap = False

    def __init__(self, manifold: Manifold, bandwidth_hz: float) -> None:
        self.manifold, self.floors = manifold, np.ones(1)
        channels, speed = len(manifold.response), manifold.response.wave_speed_m_s
        pairs = np.array(np.triu_indices(channels, 1))
        self._pairs = pairs[
            :, np.unique(np.linspace(0, pairs.shape[1] - 1, _MOST_PAIRS).astype(int))
        ]
        radius_m = _CELL_RAD * speed / (2 * math.pi * bandwidth_hz / math.sqrt(12))
        most = _MOST_ENTRIES // max(self._pairs.shape[1], 8 * channels)
        if (cells := Cells.of(manifold).refined(manifold, radius_m, most)) is None:
            raise ArraylocError(TOO_LARGE)
        self.cells, self.radius_m = cells, radius_m
        self.leads_m = centred_leads_m(manifold, cells.centres)
        lag_s = 1 / (_LAGS_IN_ENVELOPE * bandwidth_hz)
        delays = (self.leads_m / speed / lag_s).astype(np.float32)
        lags = np.rint(delays[:, self._pairs[0]] - delays[:, self._pairs[1]]).astype(np.int32)
        self._lags_s = np.arange(lags.min(), lags.max() + 1) * lag_s
        self._entries = lags - lags.min() + len(self._lags_s) * np.arange(lags.shape[1], dtype="i4")

    def no_sources(self, band: Band) -> Sources:
        powers = np.median(band.diagonals, axis=0)
        scales = np.maximum(powers / band.diagonals.mean(), 1e-12) ** -0.5
        gains = np.empty((0, len(scales)), complex)
        return replace(NO_SOURCES, gains=gains, references_hz=np.empty(0), scales=scales)

    def threshold(self, residual: Residual) -> float:
        return residual.threshold(len(self.cells), len(self.manifold.response) - 1)

    def additions(self, residual: Residual) -> list[tuple[Sources, float]]:
        """The sources with one more, and its score. Envelopes have no grating lobes."""
        (found, allowed), frequencies_hz = residual.forms, residual.fit.band.subband_frequencies_hz
        # Only what exceeds the allowance counts, and a subband only as much as it is coherent.
        values, vectors = np.linalg.eigh(found - allowed)
        excess = vectors * np.maximum(values, 0)[:, None] @ vectors.conj().mT
        excess /= np.trace(allowed, axis1=1, axis2=2)[:, None, None]
        strengths = np.linalg.norm(excess, axis=(1, 2)).astype(float) ** 2 + 1e-300
        reference_hz = float(np.average(frequencies_hz, weights=strengths))
        offsets_hz = frequencies_hz - reference_hz
        spectra = excess[:, self._pairs[0], self._pairs[1]]
        envelopes = np.abs(spectra.T @ _turns(offsets_hz, -self._lags_s))
        best = self.cells.centres[envelopes.ravel()[self._entries].sum(axis=1).argmax()]
        leads_m = centred_leads_m(self.manifold, best[None])[0]
        known_m = centred_leads_m(self.manifold, residual.fit.sources.coordinates)
        is_new = np.all(np.std(known_m - leads_m, axis=1) > _SAME_PLACE_CELLS * self.radius_m)
        turns = _turns(offsets_hz, leads_m / self.manifold.response.wave_speed_m_s)
        focused = np.einsum("bm,bmn,bn->mn", turns.conj(), excess, turns)
        np.fill_diagonal(focused, 0)
        gains = np.exp(1j * np.angle(np.linalg.eigh(focused)[1][:, -1]))
        score = residual.scores(residual.ratios((turns * gains)[:, None])[:, 0])
        return [(residual.fit.sources.plus(best, gains, reference_hz), float(score * is_new))]

    def score_of(self, residual: Residual, source: Sources) -> float:
        rows = source.respond(self.manifold, residual.fit.band.subband_frequencies_hz)[0]
        return float(residual.scores(residual.ratios(rows)[:, 0]))


def _turns(frequencies_hz: Reals, delays_s: Reals) -> Complexes:
    return np.exp(2j * np.pi * np.outer(frequencies_hz, delays_s))
