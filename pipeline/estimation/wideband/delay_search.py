"""Where one more source would explain the most, from delays alone.

Each pair's residual cross-spectrum is turned into the envelope of its correlation, as in
generalised cross-correlation (Knapp and Carter 1976), and the pairs' envelopes are summed at the
delays of each place. Envelopes have no fringes, so the grid is coarse, and need no known phases.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy

from pipeline.estimation.wideband.band import Band
from pipeline.estimation.wideband.cells import Cells, centred_leads_m
from pipeline.estimation.wideband.residual import Residual
from pipeline.estimation.wideband.sources import NO_SOURCES, Sources
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes, Reals

_CELL_RAD = 0.5  # RMS over the band and the array, from a cell's centre to its corner
_MOST_CELLS, _MOST_RADII, _KEPT_CELLS = 2**14, 128, 256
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
        self._pairs = pairs[:, :: math.ceil(pairs.shape[1] / _MOST_PAIRS)]
        self._finest_m = _CELL_RAD * speed / (2 * math.pi * bandwidth_hz / math.sqrt(12))
        self.cells, self.radius_m = _grid(manifold, self._finest_m)
        self.leads_m = centred_leads_m(manifold, self.cells.centres)
        self._lag_m = speed / (_LAGS_IN_ENVELOPE * bandwidth_hz)
        reach = math.ceil(manifold.geometry.aperture_m / self._lag_m)
        self._lags_s = np.arange(-reach, reach + 1) * self._lag_m / speed

    def no_sources(self, band: Band) -> Sources:
        powers = np.median(band.diagonals, axis=0)
        scales = np.maximum(powers / band.diagonals.mean(), 1e-12) ** -0.5
        gains = np.empty((0, len(scales)), complex)
        return replace(NO_SOURCES, gains=gains, references_hz=np.empty(0), scales=scales)

    def threshold(self, residual: Residual) -> float:
        return residual.threshold(
            len(self.cells) * round(self.radius_m / self._finest_m) ** 3,
            len(self.manifold.response) - 1,
        )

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
        best = self._peak(envelopes)
        leads_m = centred_leads_m(self.manifold, best[None])[0]
        known_m = centred_leads_m(self.manifold, residual.fit.sources.coordinates)
        is_new = np.all(np.std(known_m - leads_m, axis=1) > _SAME_PLACE_CELLS * self._finest_m)
        turns = _turns(offsets_hz, leads_m / self.manifold.response.wave_speed_m_s)
        focused = np.einsum("bm,bmn,bn->mn", turns.conj(), excess, turns)
        np.fill_diagonal(focused, 0)
        gains = np.exp(1j * np.angle(np.linalg.eigh(focused)[1][:, -1]))
        score = residual.scores(residual.ratios((turns * gains)[:, None])[:, 0])
        return [(residual.fit.sources.plus(best, gains, reference_hz), float(score * is_new))]

    def _peak(self, envelopes: Reals) -> Reals:
        """A coarse cell is credited with the most that each pair has anywhere within it."""
        cells, radius_m, leads_m = self.cells, self.radius_m, self.leads_m
        first, second = self._pairs
        while True:
            reach = round(2 * (radius_m - self._finest_m) / self._lag_m)
            highest = scipy.ndimage.maximum_filter1d(envelopes, 2 * reach + 1)
            lags = np.rint((leads_m[:, first] - leads_m[:, second]) / self._lag_m).astype(int)
            scores = highest[np.arange(len(first)), lags + len(self._lags_s) // 2].sum(axis=1)
            if radius_m <= self._finest_m:
                return cells.centres[scores.argmax()]
            cells, radius_m = cells[np.argsort(-scores)[:_KEPT_CELLS]], radius_m / 2
            cells = cells.refined(self.manifold, radius_m, _MOST_CELLS) or cells
            leads_m = centred_leads_m(self.manifold, cells.centres)


@lru_cache(maxsize=4)
def _grid(manifold: Manifold, radius_m: float) -> tuple[Cells, float]:
    """Cells, and their radius: this one, doubled until they are few enough."""
    while manifold.geometry.aperture_m > _MOST_RADII * radius_m:
        radius_m *= 2
    while not (cells := Cells.of(manifold).refined(manifold, radius_m, _MOST_CELLS)):
        radius_m *= 2
    return cells, radius_m


def _turns(frequencies_hz: Reals, delays_s: Reals) -> Complexes:
    return np.exp(2j * np.pi * np.outer(frequencies_hz, delays_s))
