"""What a fit says of the model: which sources and ranges are real, and what is left."""

import math
from functools import cached_property

import numpy as np

from pipeline.estimation.evidence import USUAL_ERROR, noise_limit
from pipeline.estimation.odds import ALIKE, LOCAL, Odds
from pipeline.estimation.wsf.expansion import NewtonStep
from pipeline.model.types import Reals


class Batch:
    """The fits that one step made. Their odds are computed together, if any of them needs that."""

    def __init__(self, step: NewtonStep) -> None:
        self.step = step

    @cached_property
    def odds(self) -> Odds:
        return Odds(self.step)


class Fit:
    """One slice's sources at the end of a step, which took the cost from `before` to `cost`."""

    def __init__(self, batch: Batch, row: int, before: float, cost: float) -> None:
        self.batch, self.row, self.before, self.cost = batch, row, before, cost
        step = batch.step
        self.manifold, self.slice = step.point.manifold, step.point.data.slices[row]
        self.coordinates: Reals = step.coordinates[row]
        self.held, self.deviances = step.held[row], step.deviances[row].tolist()
        self.is_plain = False

    def __len__(self) -> int:
        return len(self.deviances)

    def prove_ideal(self, dimensions: float) -> bool:
        """Whether a fit with an ideal array's weights is *plain*: all its odds are overwhelming.

        Its errors are then Gaussian, and seeing that takes far less work than computing the odds.
        """
        step, row, point = self.batch.step, self.row, self.batch.step.point
        if self.cost > noise_limit(dimensions) or min(self.deviances) < 2 * LOCAL * point.channels:
            return False
        apart, whole = point.projected_norms[row].tolist(), point.energies[row].tolist()
        if min(apart) < (1 - ALIKE) * max(whole):
            return False
        if len(self.held) > len(self):
            each = self.held, step.estimates[row].tolist(), step.variances[row].tolist()
            for is_held, value, variance, prior in zip(*each, point.parameters.listed, strict=True):
                usual, low, precision, log_odds = prior
                score = (max(value, low) - usual) ** 2 / (2 * variance)
                is_favoured = score + log_odds + math.log(variance * precision) / 2 > 0
                if is_favoured if is_held else score < LOCAL:
                    return False
        self.is_plain = True
        return True

    @property
    def log_evidence(self) -> float:
        return self.batch.odds.log_evidence[self.row]

    @property
    def source_odds(self) -> list[float]:
        return self.deviances if self.is_plain else self.batch.odds.of_sources[self.row]

    @property
    def is_significant(self) -> bool:
        return self.is_plain or min(self.source_odds) > 0

    @cached_property
    def misfits(self) -> list[float]:
        """What each eigenvector leaves beyond any noise, as a share of the strongest's power.

        It is zero for one too weak to hold a source that would stand out.
        """
        odds, row, powers = self.batch.odds, self.row, self.batch.step.point.data.powers[self.row]
        left = np.where(odds.strays[row], odds.unspread[row], odds.excess[row])
        return (left * (odds.floors[row] < 1) * powers / powers[0]).tolist()

    @property
    def is_clean(self) -> bool:
        """Whether nothing but noise is left."""
        return self.is_plain or not any(self.misfits)

    @cached_property
    def has_room(self) -> bool:
        """Whether enough is left, of what is surely signal, for one more source to stand out."""
        if self.is_plain:
            return False
        odds, sure = self.batch.odds, self.slice.certain if self.slice.noise_known else None
        return bool(np.any(((odds.excess > USUAL_ERROR) & (odds.floors < 1))[self.row, :sure]))

    @property
    def spreading(self) -> int:
        """How many leading parameters' slopes hold most of some eigenvector; mostly none."""
        odds, row = self.batch.odds, self.row
        is_spread = np.any(odds.residuals[row] - odds.unspread[row] > 0.25)
        return odds.spreads.shape[1] if is_spread and odds.spreads is not None else 0

    def deviations(self) -> Reals:
        """Roughly the standard deviation of each coordinate (K, 3); zero where it is not seen."""
        step, deviations = self.batch.step, np.zeros(self.coordinates.shape)
        deviations.put(step.point.parameters.index, np.sqrt(step.variances[self.row]))
        return deviations
