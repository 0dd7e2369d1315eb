"""Boxes of coordinates, halved until the delays hardly change within any.

Unlike a lattice, they are fine only where the array sees finely, so they also suit sources among
the elements.
"""

import math
from dataclasses import dataclass

import numpy as np

from pipeline.model.manifold import Manifold
from pipeline.model.places import AZIMUTH
from pipeline.model.types import Indices, Mask, Reals

_FIRST_SECTORS = 8  # so that no cell's ends meet behind the array
_MOST_HALVINGS = 64


@dataclass(frozen=True, eq=False)
class Cells:
    centres: Reals  # (P, 3)
    halves: Reals  # (P, 3), from the centre to each face

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, chosen: Indices | Mask) -> "Cells":
        return Cells(self.centres[chosen], self.halves[chosen])

    @classmethod
    def of(cls, manifold: Manifold) -> "Cells":
        box = manifold.region.box
        centres = np.tile(box.mean(axis=1), (_FIRST_SECTORS, 1))
        halves = np.tile(np.ptp(box, axis=1) / 2, (_FIRST_SECTORS, 1))
        halves[:, AZIMUTH] /= _FIRST_SECTORS
        odd = 1 + 2 * np.arange(_FIRST_SECTORS)
        centres[:, AZIMUTH] = box[AZIMUTH, 0] + halves[:, AZIMUTH] * odd
        return cls(centres, halves)

    def widened(self, manifold: Manifold, factor: float) -> "Cells":
        ends = (self.centres + side * factor * self.halves for side in (-1, 1))
        low, high = map(manifold.region.clip, ends)
        return Cells((low + high) / 2, (high - low) / 2)

    def reaches_m(self, manifold: Manifold) -> tuple[Reals, Reals]:
        """The centres' leads (P, M), and their RMS change toward the faces on each axis (P, 3)."""
        leads_m, reaches = centred_leads_m(manifold, self.centres), np.zeros(self.halves.shape)
        for axis in manifold.region.seen:
            faces = self.centres + np.array([-1, 1])[:, None, None] * self.halves * np.eye(3)[axis]
            ends = centred_leads_m(manifold, manifold.region.clip(faces.reshape(-1, 3)))
            changes = ends.reshape(2, *leads_m.shape) - leads_m
            reaches[:, axis] = np.sqrt(np.vecdot(changes, changes).max(axis=0) / leads_m.shape[1])
        return leads_m, reaches

    def halved(self, axes: Indices) -> "Cells":
        """Each cell cut across its own axis."""
        shifts = self.halves * np.eye(3)[axes] / 2
        centres = np.concatenate([self.centres - shifts, self.centres + shifts])
        return Cells(centres, np.tile(self.halves - shifts, (2, 1)))

    def refined(self, manifold: Manifold, radius_m: float, most: int) -> "Cells | None":
        """Cells whose leads stay within `radius_m` RMS of their centres'. None if too many."""
        done, rest = [], self
        for _ in range(_MOST_HALVINGS):
            reaches = rest.reaches_m(manifold)[1]
            coarse = np.linalg.norm(reaches, axis=1) > radius_m
            done.append(rest[~coarse])
            rest = rest[coarse].halved(reaches[coarse].argmax(axis=1))
            if sum(map(len, done)) + len(rest) > most:
                return None
            if not len(rest):
                break
        return joined([*done, rest])


def radian_m(manifold: Manifold, frequency_hz: float) -> float:
    """The path that turns a wave's phase by one radian."""
    return manifold.response.wave_speed_m_s / frequency_hz / (2 * math.pi)


def joined(parts: list[Cells]) -> Cells:
    return Cells(np.vstack([p.centres for p in parts]), np.vstack([p.halves for p in parts]))


def centred_leads_m(manifold: Manifold, coordinates: Reals) -> Reals:
    """How much nearer to each place than the average element each one is, (P, M)."""
    leads_m = manifold.response.leads_m(manifold.region.places(coordinates))
    return leads_m - leads_m.mean(axis=1, keepdims=True)
