"""Beams in the time domain, with one set of weights for the whole band."""

import math

import numpy as np

from pipeline.beamforming.history import RecentSamples, silence_bad
from pipeline.beamforming.signal import Reception
from pipeline.beamforming.weights import from_covariance, steering
from pipeline.covariance.stack import CovarianceStack
from pipeline.model.types import Complexes, Reals

# Solving for weights costs about as much as applying them to 4096 snapshots. So they are kept for
# this many, unless a source comes, goes, or moves enough to turn an antenna's phase by this much.
_KEPT_SNAPSHOTS = 16_384
_GREATEST_TURN = 0.01  # radians, which leaves a null deeper than 40 dB


class Narrowband:
    def __init__(self, reception: Reception) -> None:
        self._reception = reception
        response = reception.response
        radius_m = float(np.linalg.norm(response.positions_m, axis=1).max())
        wavenumber = math.tau * reception.centre_hz / response.wave_speed_m_s
        self._turns = wavenumber * np.array([radius_m, radius_m, radius_m**2 / 2])
        self._places: Reals = np.empty((0, 3))
        self._working: Reals = np.empty(0)
        self._weights: Complexes = np.empty((len(response), 0), complex)
        self._solved_at = -math.inf

    def weights(self, places: Reals, stack: CovarianceStack, working: Reals, end: int) -> Complexes:
        """(M, K) for the window that ends at snapshot `end`. `working` is 0 for a dead channel."""
        if not (
            0 <= end - self._solved_at < _KEPT_SNAPSHOTS
            and places.shape == self._places.shape
            and (abs(places - self._places) @ self._turns).max() < _GREATEST_TURN
            and (working == self._working).all()
        ):
            reception, covariance = self._reception, stack.matrices[0]
            nominal = steering(reception.response, places, np.array([reception.centre_hz]))
            if not working.all():
                nominal = nominal * working[:, None]
                covariance = covariance * np.outer(working, working)
            (weights,) = from_covariance(nominal, covariance, stack.snapshots[0])
            self._weights = weights / (reception.full_scale or 1.0)
            self._places, self._working, self._solved_at = places, working, end
        return self._weights

    def beams(self, history: RecentSamples, weights: Complexes, start: int, end: int) -> Complexes:
        """(K, snapshots), with a tuned band moved to zero."""
        reception, columns = self._reception, weights.conj().astype(np.complex64)
        beams = np.zeros((weights.shape[1], end - start), np.complex64)
        with np.errstate(invalid="ignore", over="ignore"):
            for where, piece in history.pieces(start, end):
                beams[:, where] = (piece @ columns).T
        silence_bad(beams)
        if reception.rate_hz and (offset_hz := reception.centre_hz - reception.carrier_hz):
            cycles = offset_hz / reception.rate_hz % 1 * np.arange(start, end)
            beams *= np.exp(-2j * np.pi * cycles).astype(np.complex64)
        return beams
