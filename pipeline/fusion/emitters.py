"""The emitters found so far, which give fixes their lasting ids."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from pipeline.fusion.bearings import BEARING, Bearings, Indices, bands_match
from pipeline.fusion.hypotheses import NONE
from pipeline.fusion.least_squares import invert
from pipeline.fusion.triangulation import Misfit, Position
from pipeline.model.types import Reals

SIGHTINGS_TO_CONFIRM = 3
MOST_EMITTERS = 256
_FOLLOWED_UPDATES = 10  # after which an emitter must prove itself again, but keeps its id
_REMEMBERED_S = 600.0
_DRIFT = math.radians(3.0)  # of a bearing between updates, where no track id follows it
_MAJORITY = 0.55


@dataclass(eq=False)
class Emitter:
    position: Position
    band: Reals
    seen_s: float
    misfit: Misfit = field(default_factory=Misfit)
    id: int | None = None  # given when it is confirmed
    sightings: int = 0
    missed: int = 0  # updates since it was last crossed

    @property
    def is_followed(self) -> bool:
        return self.id is not None and self.missed < _FOLLOWED_UPDATES


class Emitters:
    def __init__(self, first_id: int) -> None:
        self.all: list[Emitter] = []
        self.next_id = first_id

    def confirm(self, emitter: Emitter) -> None:
        if emitter.id is None:
            emitter.id, self.next_id = self.next_id, self.next_id + 1

    def age(self, now_s: float) -> None:
        """Call this before each update."""
        kept = [
            emitter
            for emitter in self.all
            if abs(now_s - emitter.seen_s) < _REMEMBERED_S and (emitter.id or emitter.missed < 2)
        ]
        self.all = sorted(kept, key=lambda emitter: emitter.missed)[:MOST_EMITTERS]
        for emitter in self.all:
            emitter.missed += 1

    def likeness(self, bearings: Bearings) -> Reals:
        """(E, N + 1): up to 0.9 for pointing at the emitter, 1 for being its track; 0 for NONE."""
        likeness = np.zeros((len(self.all), len(bearings) + 1))
        if not self.all:
            return likeness
        points = np.array([emitter.position.point for emitter in self.all])
        residual = bearings.residuals(points[:, None])[0][..., BEARING]
        further = np.array([emitter.position.unexplained for emitter in self.all])[:, None]
        spread = 9 * (bearings.variance[:, BEARING] + further**2) + _DRIFT**2
        likeness[:, :NONE] = 0.9 * np.exp(-np.minimum(residual**2 / (2 * spread), 50))
        for row, emitter in zip(likeness, self.all, strict=True):
            is_same = bearings.track[:, None] == emitter.position.bearings.track
            row[:NONE][is_same.any(1) & (bearings.track != 0)] += 1.0
        bands = np.array([emitter.band for emitter in self.all])
        likeness[:, :NONE] *= bands_match(bands[:, None], bearings.band)
        return likeness

    def match(self, resemblance: Reals) -> dict[int, Emitter]:
        """The emitter of each column of (E, H) that has one."""
        rows, columns = linear_sum_assignment(resemblance, maximize=True)
        pairs = zip(rows.tolist(), columns.tolist(), strict=True)
        return {column: self.all[row] for row, column in pairs if resemblance[row, column] > 0}

    def nearness(self, positions: list[Position], bands: list[Reals]) -> Reals:
        """(E, P): above 0 where a position from a drive could be the emitter's."""
        nearness = np.zeros((len(self.all), len(positions)))
        for column, (position, band) in enumerate(zip(positions, bands, strict=True)):
            reach = np.linalg.norm(position.bearings.origin - position.point, axis=1).min()
            slack = position.covariance + (_DRIFT * reach) ** 2 * np.eye(3)
            for row, emitter in enumerate(self.all):
                if bands_match(band, emitter.band):
                    shift = emitter.position.point - position.point
                    square = float(shift @ invert(slack + emitter.position.covariance) @ shift)
                    nearness[row, column] = max(0.0, 1 - square / 6**2)
        return nearness


def resemblance(likeness: Reals, members: Indices) -> Reals:
    """(E, H): the sum of the members' likeness, or 0 unless most of them are alike."""
    each = likeness[:, members]
    is_alike = np.minimum(each, 1).sum(-1) > _MAJORITY * (members != NONE).sum(1)
    return is_alike * each.sum(-1)
