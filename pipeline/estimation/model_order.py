"""What a batch of fits says of the model: which sources and ranges are real, and what is left."""

import math
from functools import cached_property

import numpy as np

from pipeline.estimation.evidence import USUAL_ERROR
from pipeline.estimation.odds import ALIKE, LOCAL, OVER_LEAK, Marginals, Odds
from pipeline.estimation.wsf.expansion import NewtonStep
from pipeline.model.types import Mask

_BEYOND_DOUBT = 10.0  # log odds


class Assessment:
    """Of B fits with K sources each, at the end of a step. Lists have an entry for each fit."""

    def __init__(self, step: NewtonStep) -> None:
        self.step, self.data = step, step.point.data
        self.coordinates = step.coordinates()
        self.residuals = step.point.unexplained(step.residuals)
        self.marginals = Marginals(step)
        # Noise alone leaves less than this in 99 windows of 100.
        costs = (self.residuals / self.data.noise).sum(axis=1).tolist()
        means = np.vecdot(step.dimensions, self.data.powers > 0).tolist()
        self._is_noise = [c < m + 2.5 * m**0.5 + 2 for c, m in zip(costs, means, strict=True)]
        is_quiet = self.data.is_quiet.tolist()
        self.is_ideal = [a and b for a, b in zip(self._is_noise, is_quiet, strict=True)]
        self.is_plain = all(self.is_ideal) and self._is_beyond_doubt()

    def _is_beyond_doubt(self) -> bool:
        """On an array that has proved ideal, errors are Gaussian and most odds are overwhelming.

        Seeing that takes far less work than computing them.
        """
        step, marginals, point = self.step, self.marginals, self.step.point
        count, prior_odds = point.count, point.parameters.log_odds.tolist()[point.count :]
        energies = point.overlaps.diagonal(0, 1, 2).real
        if (point.projected_norms < (1 - ALIKE) * energies).any() or point.spreading:
            return False
        rows = step.held, marginals.scores, marginals.narrowing
        for row in zip(*(each[:, count:].tolist() for each in rows), strict=True):
            for is_held, score, narrowing, odds in zip(*row, prior_odds, strict=True):
                if score + odds + math.log(narrowing) / 2 > 0 if is_held else score < LOCAL:
                    return False
        return bool(step.likelihood_ratios.min() > LOCAL * point.rows.shape[2])

    @cached_property
    def odds(self) -> Odds:
        return Odds(self.step, self.marginals, self.residuals)

    @cached_property
    def log_evidence(self) -> list[float]:
        return self.odds.log_evidence().tolist()

    @cached_property
    def source_odds(self) -> list[list[float]]:
        return (self.step.likelihood_ratios if self.is_plain else self.odds.of_sources()).tolist()

    @cached_property
    def is_clean(self) -> list[bool]:
        """Whether noise alone explains what is left."""
        if self.is_ideal == self._is_noise:
            return self._is_noise
        has_stray = (self.odds.strays & (self.data.powers > 0)).any(axis=1)
        return (~has_stray & np.array(self._is_noise)).tolist()

    @cached_property
    def excess(self) -> list[float]:
        """The greatest share of an eigenvector that is left, beyond its noise and its leak."""
        data, odds = self.data, self.odds
        excess = self.residuals - odds.dimensions * data.noise - OVER_LEAK * odds.leaks
        return (excess * (data.powers > 0)).max(axis=1).tolist()

    def has_room(self, row: int) -> bool:
        """Whether enough is left for one more source to stand out from the usual error."""
        return not self.is_clean[row] and self.excess[row] > USUAL_ERROR

    @cached_property
    def misfits(self) -> list[list[float]]:
        """What each eigenvector leaves beyond any noise, as a share of the strongest's power.

        It is zero for one too weak to hold a source that would stand out.
        """
        data, odds = self.data, self.odds
        limits = (odds.dimensions + 4 * np.sqrt(odds.dimensions) + 4) * data.noise
        excess = np.where(odds.strays, self.residuals, np.maximum(self.residuals - limits, 0))
        return (excess * (odds.floors < 1) * data.powers / (data.powers[:, :1] + 1e-300)).tolist()

    def reversals(self, allowed: Mask) -> Mask:
        """Which holds (B, P) to reverse: the most favoured, and all that are beyond doubt."""
        held, count, odds = self.step.held, self.step.point.count, self.odds.of_freedom
        favour = np.zeros(held.shape)
        favour[:, count:] = np.where(held[:, count:], odds, -odds)
        favour = np.where(allowed & (favour > 0), favour, 0)
        is_best = favour == favour.max(axis=1, keepdims=True)
        return (favour > 0) & (is_best | (held & (favour > _BEYOND_DOUBT)))
