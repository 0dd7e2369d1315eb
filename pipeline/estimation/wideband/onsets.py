"""The moments at which a sound reaches the microphones before its echoes do."""

from dataclasses import dataclass

import numpy as np

from pipeline.covariance.sliding_bins import BinnedWindow
from pipeline.estimation.wideband.diffuse import Whitened
from pipeline.model.types import Complexes, Reals

_RISE = 2.0  # over the recent peak, from which energy counts as new
_FADE_DB_S = 115.0  # of that peak: the reverberation of a room with an RT60 of half a second
_DYNAMIC_RANGE = 1e-9  # where silence is exact
_OVERLAPPING_SEGMENTS = 2
_LEAST_WEIGHT = 0.5  # in a segment; a bin that is wholly new has 1
# The share of a window that is about as loud as its loudest moment. Speech has less than the first.
# The second is enough if onsets are fewer than in any speech.
_PLATEAU_DB, _STEADY_SHARE, _SUSTAINED_SHARE = 5.0, 0.95, 0.25
_FEWEST_OF_SPEECH_HZ = 6.0  # segments with a whole bin's worth of onset


@dataclass(frozen=True, eq=False)
class Onsets:
    """The T segments that hold new energy: the precedence effect (Litovsky and others 1999)."""

    directions: Complexes  # (F, T, M), whitened snapshots of unit norm
    weights: Reals  # (F, T), from 0 to 1 for energy that is wholly new
    energies: Reals  # (F, T)
    floors: Reals  # (F,), each bin's energy in the quietest tenth of the window
    steady: bool  # what onsets it has are chance peaks of a sustained sound

    @classmethod
    def of(cls, window: BinnedWindow, response: Whitened) -> "Onsets":
        spectra, step_s = window.spectra, window.bank.step / window.bank.rate_hz
        assert spectra is not None
        whitened = response.whiten(spectra, window.stack.frequencies_hz)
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
        plateau = np.mean(loudness_db > loudness_db.max() - _PLATEAU_DB)
        few = np.sum(weights.sum(axis=0) > 1) < _FEWEST_OF_SPEECH_HZ * step_s * len(loudness_db)
        plain = np.vecdot(spectra, spectra).real + tiny
        quiet = np.partition(plain, len(loudness_db) // 10, axis=1)[:, len(loudness_db) // 10]
        return cls(
            whitened[:, kept] / np.sqrt(energies[:, kept, None]),
            weights[:, kept],
            plain[:, kept],
            np.maximum(quiet, _DYNAMIC_RANGE * plain.max(axis=1)),
            bool(plateau > (_SUSTAINED_SHARE if few else _STEADY_SHARE)),
        )

    def __len__(self) -> int:
        return self.weights.shape[1]
