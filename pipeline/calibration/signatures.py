"""What the array received from known places, each only up to a complex factor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pipeline.model.places import AZIMUTH, INVERSE_RANGE, directions, wrap_angle
from pipeline.model.response import Response
from pipeline.model.types import Complexes, Indices, Mask, Reals

# Noise powers from fewer snapshots than this are less sure (±0.15 dB) than the gains are alike.
_SNAPSHOTS_FOR_NOISE = 1000
_NOISE_SPREAD = 10.0  # of the power, beyond which what is left is not a receiver's noise


@dataclass(frozen=True, eq=False)
class Signatures:
    ideal: Response
    frequency_hz: float
    places: Reals  # (N, 3)
    vectors: Complexes  # (N, M)
    scale: Reals | float = 1.0  # of each channel, already divided out of the vectors

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: Indices | Mask) -> Self:
        return replace(self, places=self.places[rows], vectors=self.vectors[rows])

    @property
    def wavelength_m(self) -> float:
        return self.ideal.wave_speed_m_s / self.frequency_hz

    @property
    def extent_m(self) -> float:
        """From the array's centre to its outermost antenna."""
        positions_m = self.ideal.positions_m
        return float(np.linalg.norm(positions_m - positions_m.mean(axis=0), axis=1).max())

    def ideal_vectors(self) -> Complexes:
        return self.ideal.steering(self.places, self.frequency_hz)

    def place_numbers(self) -> Indices:
        """Equal for repeats of one place, and rising with azimuth."""
        keys = np.column_stack([wrap_angle(self.places[:, AZIMUTH]), self._points()])
        return np.unique(keys.round(6), axis=0, return_inverse=True)[1].ravel()

    def spread_out(self, most: int) -> Indices:
        """Up to `most` rows, chosen by farthest-point sampling."""
        if len(self) <= most:
            return np.arange(len(self))
        points, distances, rows = self._points(), np.full(len(self), np.inf), [0]
        while len(rows) < most:
            distances = np.minimum(distances, np.linalg.norm(points - points[rows[-1]], axis=1))
            distances[rows[-1]] = -1
            rows.append(int(distances.argmax()))
        return np.sort(rows)

    def _points(self) -> Reals:
        """In a space where equal steps change the wavefront about equally."""
        curvatures = self.extent_m * self.places[:, INVERSE_RANGE]
        return np.column_stack([directions(self.places), curvatures])


def signatures_of(covariances: Complexes, snapshots: Sequence[int]) -> tuple[Complexes, Reals]:
    """The source's vector (N, M) in each covariance, and the scale (M,) divided out of it.

    That scale leaves the noise white, as the estimators assume. Dividing by the
    signal's gains would not, since antennas differ in gain while their receivers' noise does not.
    """
    powers = np.einsum("nmm->nm", covariances).real
    scale = np.sqrt((powers / powers.sum(axis=1, keepdims=True)).mean(axis=0))
    if sum(snapshots) >= _SNAPSHOTS_FOR_NOISE and len(scale) > 2:
        whitened = covariances / np.outer(scale, scale)
        noise = _noise_powers(whitened, _principal(whitened))
        if 0 < noise.max() < _NOISE_SPREAD * noise.min():
            scale = scale * np.sqrt(noise)
    scale = scale / np.exp(np.log(scale).mean())
    return _principal(covariances / np.outer(scale, scale)), scale


def _principal(covariances: Complexes) -> Complexes:
    return np.linalg.eigh(covariances)[1][..., -1]


def _noise_powers(covariances: Complexes, vectors: Complexes) -> Reals:
    """The diagonal D for which P⊥ D P⊥ best matches every P⊥ R P⊥, each at its own level."""
    size = vectors.shape[1]
    projectors = np.eye(size) - vectors[:, :, None] * vectors[:, None, :].conj()
    left = np.einsum("nij,nji->ni", projectors @ covariances, projectors).real
    left /= np.maximum(left.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return np.linalg.lstsq((np.abs(projectors) ** 2).sum(axis=0), left.sum(axis=0))[0]
