"""The interacting multiple model (IMM) filter, for all tracks at once.

Blom and Bar-Shalom, "The interacting multiple model algorithm for systems with Markovian switching
coefficients", IEEE Transactions on Automatic Control 33(8), 1988. Each track runs one Kalman filter
for each mode of motion, and mixes them by how well each has been predicting. Arrays are shaped
(tracks, modes, ...). A measurement is the first three of a state's six numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.model.types import Indices, Reals
from pipeline.tracking.motion import ABRUPT, FIRST_PROBABILITIES, LEAST_PROBABILITY, MODES

_PRUNED_BELOW = 0.2  # of the likeliest mode
_SURE_RATE_STDS = 3.0
_TURNS_PER_UNIT = np.array([1 / math.tau, 0, 0])  # only azimuth wraps
# Keeps the determinant of fully correlated errors above the rounding of its cofactors.
_LOADING = 1 + 1e-6 * np.eye(3)
# The cofactor of each entry of a flattened 3 × 3 matrix is ab - cd, with these four entries.
_MINORS = np.array(
    [
        [3 * ((row + down) % 3) + (column + right) % 3 for row in range(3) for column in range(3)]
        for down, right in ((1, 1), (2, 2), (1, 2), (2, 1))
    ]
)


class Innovations(NamedTuple):
    """Measurements against predictions, for pairs of the two, in every mode."""

    states: Reals  # x
    covariances: Reals  # P
    noises: Reals  # R
    residuals: Reals  # ν = z - Hx
    inverses: Reals  # S⁻¹ = (H P Hᵀ + R)⁻¹
    distances: Reals  # νᵀ S⁻¹ ν - 2 ln(the mode's probability)
    likelihoods: Reals  # the mode's probability times its density, up to a constant

    def take(self, pairs: list[int]) -> "Innovations":
        return Innovations(*(field.take(pairs, axis=0) for field in self))


class ImmFilter:
    def __init__(self) -> None:
        self.states = np.empty((0, MODES, 6))
        self.covariances = np.empty((0, MODES, 6, 6))
        self.probabilities = np.empty((0, MODES))

    def add(self, states: Reals, covariances: Reals) -> None:
        """New tracks (N, 6), the same in every mode."""
        first = np.tile(FIRST_PROBABILITIES, (len(states), 1))
        self.states = np.concatenate([self.states, states[:, None].repeat(MODES, 1)])
        self.covariances = np.concatenate([self.covariances, covariances[:, None].repeat(MODES, 1)])
        self.probabilities = np.concatenate([self.probabilities, first])

    def keep(self, tracks: list[int]) -> None:
        self.states, self.covariances = self.states[tracks], self.covariances[tracks]
        self.probabilities = self.probabilities[tracks]

    def prune(self, track: int) -> None:
        """Give up what is not worth extrapolating: unlikely modes, a turn, and doubtful rates."""
        kept = self.probabilities[track]
        kept[ABRUPT] = LEAST_PROBABILITY
        kept[kept < _PRUNED_BELOW * kept.max()] *= LEAST_PROBABILITY
        kept /= kept.sum()
        rates = self.states[track, :, 3:]
        variances = np.einsum("kii->ki", self.covariances[track, :, 3:, 3:])  # a view
        doubtful = rates * (rates**2 < _SURE_RATE_STDS**2 * variances)
        rates -= doubtful
        variances += doubtful**2

    def predict(self, switches: Reals, transitions: Reals, process_noises: Reals) -> None:
        """Start each mode from the mixture of those it may come from; x ← Fx, P ← F P Fᵀ + Q."""
        joint = switches.mT * self.probabilities[:, None]
        self.probabilities = np.add.reduce(joint, axis=2)
        weights = joint / self.probabilities[..., None]
        states, covariances = _mixtures(weights, self.states, self.covariances)
        self.states = np.matvec(transitions, states)
        self.covariances = transitions @ covariances @ transitions.mT + process_noises

    def innovations(self, tracks: Indices, places: Reals, noises: Reals) -> Innovations:
        """Of measured places (P, 3), with their noise in each mode, each against its track."""
        states, covariances = self.states.take(tracks, 0), self.covariances.take(tracks, 0)
        residuals = places[:, None] - states[..., :3]
        residuals -= np.rint(residuals * _TURNS_PER_UNIT) * math.tau
        inverses, determinants = _inverted(covariances[..., :3, :3] + noises)
        distances = np.vecdot(residuals, np.matvec(inverses, residuals))
        distances -= 2 * np.log(self.probabilities.take(tracks, 0))
        likelihoods = np.exp(-0.5 * distances) / np.sqrt(determinants)
        return Innovations(states, covariances, noises, residuals, inverses, distances, likelihoods)

    def update(self, tracks: list[int], found: Innovations) -> None:
        """K = P Hᵀ S⁻¹, x ← x + Kν, P ← P - K H P. The tracks must rise."""
        gains = found.covariances[..., :3] @ found.inverses
        states = found.states + np.matvec(gains, found.residuals)
        covariances = found.covariances - gains @ found.covariances[..., :3, :]
        # The measured rows and columns equal K R, which has no difference for rounding to spoil.
        covariances[..., :3] = measured = gains @ found.noises
        covariances[..., :3, :] = measured.mT
        total = np.add.reduce(found.likelihoods, axis=1, keepdims=True)
        probabilities = found.likelihoods / total + LEAST_PROBABILITY
        if len(tracks) == len(self.states):
            self.states, self.covariances, self.probabilities = states, covariances, probabilities
        else:
            self.states[tracks], self.covariances[tracks] = states, covariances
            self.probabilities[tracks] = probabilities

    def estimates(self, tracks: list[int] | slice = slice(None)) -> tuple[Reals, Reals]:
        """Each track's mean (N, 6) and covariance (N, 6, 6) over its modes."""
        weights = self.probabilities[tracks, None]
        states, covariances = _mixtures(weights, self.states[tracks], self.covariances[tracks])
        return states[:, 0], covariances[:, 0]


def _mixtures(weights: Reals, states: Reals, covariances: Reals) -> tuple[Reals, Reals]:
    """The moments of J mixtures of each track's modes, with weights (N, J, modes)."""
    means = weights @ states
    offsets = states[:, None] - means[:, :, None]
    between = (offsets * weights[..., None]).mT @ offsets
    within = weights @ covariances.reshape(-1, MODES, 36)
    return means, between + within.reshape(between.shape)


def _inverted(matrices: Reals) -> tuple[Reals, Reals]:
    """Inverses and determinants of symmetric 3 × 3 matrices. Cofactors beat LAPACK here."""
    entries = (matrices * _LOADING).reshape(-1, 9).T
    a, b, c, d = entries[_MINORS]
    cofactors = a * b - c * d
    determinants = np.add.reduce(cofactors[:3] * entries[:3])
    inverses = np.ascontiguousarray((cofactors / determinants).T).reshape(matrices.shape)
    return inverses, determinants.reshape(matrices.shape[:-2])
