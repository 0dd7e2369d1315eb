"""The moments at which a sound reaches the microphones before its echoes do."""

from dataclasses import dataclass

import numpy as np

from pipeline.model.response import Response
from pipeline.model.types import Complexes, Reals

_SENSOR_NOISE = 0.1  # beside the diffuse field
_RISE = 2.0  # over the recent peak, from which energy counts as new
_FADE_DB_S = 115.0  # of that peak: the reverberation of a room with an RT60 of half a second
_OVERLAPPING_SEGMENTS = 2
_LEAST_WEIGHT = 1.0  # in a segment: one bin that is wholly new
_SUSTAINED_DB, _SUSTAINED_SHARE = 3.0, 0.2


def diffuse_whitening(response: Response, frequencies_hz: Reals) -> Reals:
    """Matrices (F, M, M) that make white the sound that comes equally from all directions."""
    positions_m = response.positions_m
    gaps_s = np.linalg.norm(positions_m[:, None] - positions_m, axis=2) / response.wave_speed_m_s
    coherence = np.sinc(2 * frequencies_hz[:, None, None] * gaps_s)
    return np.linalg.inv(np.linalg.cholesky(coherence + _SENSOR_NOISE * np.eye(len(response))))


@dataclass(frozen=True, eq=False)
class Onsets:
    """The T segments that hold new energy: the precedence effect (Litovsky and others 1999)."""

    directions: Complexes  # (F, T, M), whitened snapshots of unit norm
    weights: Reals  # (F, T), from 0 to 1 for energy that is wholly new
    energies: Reals  # (F, T)
    floors: Reals  # (F,), each bin's energy in the quietest tenth of the window
    sustained: bool  # much of the window is about as loud as its loudest moment

    @classmethod
    def of(cls, spectra: Complexes, whitening: Reals, step_s: float) -> "Onsets":
        whitened = spectra @ whitening.mT.astype(spectra.dtype)
        tiny = np.finfo(np.float32).tiny
        energies = np.vecdot(whitened, whitened).real + tiny
        levels_db = 10 * np.log10(energies).astype(float)
        fading = _FADE_DB_S * step_s * np.arange(spectra.shape[1])
        peaks_db = np.maximum.accumulate(levels_db + fading, axis=1) - fading
        rises_db = levels_db[:, _OVERLAPPING_SEGMENTS:] - peaks_db[:, :-_OVERLAPPING_SEGMENTS]
        weights = np.zeros(energies.shape, np.float32)
        weights[:, _OVERLAPPING_SEGMENTS:] = (
            np.maximum(1 - _RISE * np.exp(-np.log(10) / 10 * np.maximum(rises_db, 0)), 0) ** 2
        )
        kept = np.flatnonzero(weights.sum(axis=0) > _LEAST_WEIGHT)
        loudness_db = levels_db.mean(axis=0)
        plain = np.vecdot(spectra, spectra).real + tiny
        return cls(
            whitened[:, kept] / np.sqrt(energies[:, kept, None]),
            weights[:, kept],
            plain[:, kept],
            np.partition(plain, plain.shape[1] // 10, axis=1)[:, plain.shape[1] // 10],
            bool(np.mean(loudness_db > loudness_db.max() - _SUSTAINED_DB) > _SUSTAINED_SHARE),
        )

    def __len__(self) -> int:
        return self.weights.shape[1]
