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
from pipeline.tracking.motion import ABRUPT, FIRST_PROBABILITIES, MODES

# A mode is never quite ruled out, so that there is always something to divide by.
_LEAST_PROBABILITY = 1e-30
_PRUNED_BELOW = 0.2  # of the likeliest mode
_SURE_RATE_STDS = 3.0
_IDENTITY = np.eye(6)
_OBSERVED = np.eye(3, 6)


class Innovations(NamedTuple):
    """Measurements against predictions, for pairs of the two, in every mode."""

    states: Reals  # x
    covariances: Reals  # P
    noises: Reals  # R
    residuals: Reals  # ν = z - Hx, as columns
    inverses: Reals  # S⁻¹ = (H P Hᵀ + R)⁻¹
    distances: Reals  # νᵀ S⁻¹ ν - 2 ln(the mode's probability)
    likelihoods: Reals  # the mode's probability times its density, up to a constant

    def take(self, pairs: Indices) -> "Innovations":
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
        kept[ABRUPT] = _LEAST_PROBABILITY
        kept[kept < _PRUNED_BELOW * kept.max()] *= _LEAST_PROBABILITY
        kept /= kept.sum()
        rates = self.states[track, :, 3:]
        variances = np.einsum("kii->ki", self.covariances[track, :, 3:, 3:])  # a view
        doubtful = rates * (rates**2 < _SURE_RATE_STDS**2 * variances)
        rates -= doubtful
        variances += doubtful**2

    def predict(self, switches: Reals, transitions: Reals, process_noises: Reals) -> None:
        """Start each mode from the mixture of those it may come from; x ← Fx, P ← F P Fᵀ + Q."""
        joint = switches.mT * self.probabilities[:, None]
        self.probabilities = joint.sum(axis=2)
        states, covariances = self._mixtures(joint / self.probabilities[..., None])
        self.states = np.matvec(transitions, states)
        self.covariances = transitions @ covariances @ transitions.mT + process_noises

    def innovations(self, tracks: Indices, places: Reals, noises: Reals) -> Innovations:
        """Of measured places (P, 3), with their noise in each mode, each against its track."""
        states, covariances = self.states.take(tracks, 0), self.covariances.take(tracks, 0)
        residuals = places[:, None] - states[..., :3]
        residuals[..., 0] = (residuals[..., 0] + math.pi) % math.tau - math.pi
        spreads = covariances[..., :3, :3] + noises
        inverses = np.linalg.inv(spreads)
        distances = np.vecdot(residuals, np.matvec(inverses, residuals))
        distances -= 2 * np.log(self.probabilities.take(tracks, 0))
        likelihoods = np.exp(-0.5 * distances) / np.sqrt(np.linalg.det(spreads))
        return Innovations(states, covariances, noises, residuals, inverses, distances, likelihoods)

    def update(self, tracks: Indices, found: Innovations) -> None:
        """The Kalman update, in Joseph's form, which rounding cannot make indefinite."""
        gains = found.covariances[..., :3] @ found.inverses
        kept = _IDENTITY - gains @ _OBSERVED
        self.states[tracks] = found.states + np.matvec(gains, found.residuals)
        self.covariances[tracks] = (
            kept @ found.covariances @ kept.mT + gains @ found.noises @ gains.mT
        )
        total = found.likelihoods.sum(axis=1, keepdims=True)
        self.probabilities[tracks] = found.likelihoods / total + _LEAST_PROBABILITY

    def estimates(self) -> tuple[Reals, Reals]:
        """Each track's mean (N, 6) and covariance (N, 6, 6) over its modes."""
        states, covariances = self._mixtures(self.probabilities[:, None])
        return states[:, 0], covariances[:, 0]

    def _mixtures(self, weights: Reals) -> tuple[Reals, Reals]:
        """The moments of J mixtures of each track's modes, with weights (N, J, modes)."""
        means = weights @ self.states
        offsets = self.states[:, None] - means[:, :, None]
        between = (offsets * weights[..., None]).mT @ offsets
        within = weights @ self.covariances.reshape(-1, MODES, 36)
        return means, between + within.reshape(between.shape)
