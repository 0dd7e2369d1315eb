"""The emitters found so far, which give fixes their lasting ids."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment

from pipeline.fusion.bearings import BEARING, Bearings, bands_match
from pipeline.fusion.hypotheses import NONE
from pipeline.fusion.least_squares import invert
from pipeline.fusion.triangulation import Position
from pipeline.model.types import Indices, Mask, Reals

MOST_EMITTERS = 256
_FOLLOWED_UPDATES = 10  # after which an emitter must prove itself again, but keeps its id
_TRIAL_UPDATES = 4  # for which an unconfirmed emitter may go unseen: a drive is solved this rarely
_REMEMBERED_S = 600.0
_DRIFT = math.radians(3.0)  # of a bearing between updates, where no track id follows it
_MOST_SURPRISES = 2  # updates, or a second, that a passing echo may hold a fix back
_LEAP = 3.0  # standard deviations
_WIDER_MISS = 2.0  # times the last one, in angle
_MAJORITY = 0.55  # of the stations: one of two is not enough


@dataclass(eq=False)
class Emitter:
    position: Position
    seen_s: float
    id: int | None = None  # given when it is confirmed
    sightings: int = 0
    missed: int = 0  # updates since it was last crossed
    surprises: int = 0  # successive positions that were held back

    def separation(self, position: Position) -> float:
        """From its last position, in standard deviations of their errors and a little movement."""
        reach = np.median(np.linalg.norm(position.bearings.origin - position.point, axis=1))
        slack = position.covariance + self.position.covariance + (_DRIFT * reach) ** 2 * np.eye(3)
        shift = self.position.point - position.point
        return math.sqrt(max(float(shift @ invert(slack) @ shift), 0.0))

    def is_surprised_by(self, position: Position) -> bool:
        """Bearings that suddenly leap, or miss each other widely, hold echoes, unless it lasts."""
        noise = np.median(position.bearings.variance[:, BEARING])
        usual = self.position.unexplained[BEARING] + noise
        misses = position.unexplained[BEARING] > _WIDER_MISS**2 * usual
        is_odd = misses or self.separation(position) > _LEAP
        self.surprises = self.surprises + 1 if is_odd and self.is_followed else 0
        return 0 < self.surprises <= _MOST_SURPRISES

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

    def sight(self, emitter: Emitter | None, position: Position, now_s: float) -> Emitter:
        """The emitter, or a new one, at its new position."""
        if emitter is None:
            self.all.append(emitter := Emitter(position, now_s))
        emitter.position, emitter.seen_s = position, now_s
        emitter.sightings, emitter.missed = emitter.sightings + 1, 0
        return emitter

    def age(self, now_s: float) -> None:
        """Call this before each update."""
        kept = [
            emitter
            for emitter in self.all
            if abs(now_s - emitter.seen_s) < _REMEMBERED_S
            and (emitter.id or emitter.missed <= _TRIAL_UPDATES)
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
        further = np.array([emitter.position.unexplained[BEARING] for emitter in self.all])
        spread = 9 * (bearings.variance[:, BEARING] + further[:, None]) + _DRIFT**2
        likeness[:, :NONE] = 0.9 * np.exp(-np.minimum(residual**2 / (2 * spread), 50))
        for row, emitter in zip(likeness, self.all, strict=True):
            is_same = bearings.track[:, None] == emitter.position.bearings.track
            row[:NONE][is_same.any(1) & (bearings.track != 0)] += 1.0
        bands = np.array([emitter.position.band for emitter in self.all])
        likeness[:, :NONE] *= bands_match(bands[:, None], bearings.band)
        return likeness

    def seeds(self, likeness: Reals, stations: Indices) -> tuple[Indices, Reals]:
        """Of those still seen, the likeliest bearing of each station (E, S) and the last point."""
        each = likeness[:, None, :NONE] * (stations == np.arange(stations.max() + 1)[:, None])
        members = np.where(each.max(-1) > _MAJORITY, each.argmax(-1), NONE)
        points = np.array([emitter.position.point for emitter in self.all]).reshape(-1, 3)
        is_seen = (members != NONE).sum(1) >= 2
        return members[is_seen], points[is_seen]

    def owners(self, likeness: Reals, members: Indices, are_sound: Mask) -> dict[int, Emitter]:
        """The emitter of each set of bearings (H, S) that has one.

        A sound set that keeps just one track of a missing emitter is that emitter, first mistaken.
        """
        keeps_a_track = (likeness[:, members] >= 1).any(-1) & are_sound
        return self.match(resemblance(likeness, members) + 0.01 * keeps_a_track)

    def match(self, resemblance: Reals) -> dict[int, Emitter]:
        """The emitter of each column of (E, H) that has one."""
        seniority = np.array([1.0 + emitter.is_followed for emitter in self.all])[:, None]
        rows, columns = linear_sum_assignment(resemblance * seniority, maximize=True)
        pairs = zip(rows.tolist(), columns.tolist(), strict=True)
        return {column: self.all[row] for row, column in pairs if resemblance[row, column] > 0}

    def nearness(self, positions: list[Position]) -> Reals:
        """(E, P): above 0 where a position from a drive could be the emitter's."""
        nearness = np.zeros((len(self.all), len(positions)))
        for (row, emitter), (column, position) in product(
            enumerate(self.all), enumerate(positions)
        ):
            if bands_match(position.band, emitter.position.band):
                nearness[row, column] = max(0.0, 2 * _LEAP - emitter.separation(position))
        return nearness


def resemblance(likeness: Reals, members: Indices) -> Reals:
    """(E, H): the sum of the members' likeness, or 0 unless most of them are alike."""
    each = likeness[:, members]
    is_alike = np.minimum(each, 1).sum(-1) > _MAJORITY * (members != NONE).sum(1)
    return is_alike * each.sum(-1)
