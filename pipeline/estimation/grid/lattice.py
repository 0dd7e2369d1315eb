"""Search grids, spaced so that neighbouring responses differ equally in phase."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.model.manifold import Manifold
from pipeline.model.places import INVERSE_RANGE
from pipeline.model.types import Complexes, Reals

MAX_RESPONSE_BYTES = 320 * 2**20

_TRAIL_POINTS = 33
_BATCH_ENTRIES = 2**17


@dataclass(frozen=True, eq=False)
class Ruler:
    """The RMS phase, in radians, that accumulates along one coordinate of a region."""

    coordinates: Reals
    phases: Reals
    from_edge: bool  # range starts at its farthest limit; angles keep clear of folds and poles

    def count(self, step: float) -> int:
        return math.ceil(self.phases[-1] / step + (0.5 if self.from_edge else 1e-9))

    def ticks(self, step: float) -> Reals:
        count = self.count(step)
        if self.from_edge:
            shares = np.arange(count) / (count - 0.5)
        else:
            shares = (np.arange(count) + 0.5) / count
        return np.interp(shares * self.phases[-1], self.phases, self.coordinates)


def rulers(manifold: Manifold) -> list[Ruler]:
    """One for each coordinate, taken where the response changes fastest."""
    region, geometry = manifold.region, manifold.geometry
    samples = [
        np.unique(np.linspace(low, high, count))
        for (low, high), count in zip(region.box, (9, 3, 2), strict=True)
    ]
    found = []
    for axis, (low, high) in enumerate(region.box):
        trail = np.linspace(low, high, _TRAIL_POINTS if axis in region.seen else 1)
        others = [*samples[:axis], *samples[axis + 1 :]]
        points = np.array([(*rest[:axis], 0, *rest[axis:]) for rest in itertools.product(*others)])
        points = np.repeat(points, len(trail), axis=0)
        points[:, axis] = np.resize(trail, len(points))
        leads = manifold.response.leads_m(region.places(points)).T
        changes = np.diff(leads.reshape(len(geometry), -1, len(trail))).std(axis=0).max(axis=0)
        phases = geometry.wavenumber * np.concatenate([[0], changes.cumsum()])
        found.append(Ruler(trail, phases, from_edge=axis == INVERSE_RANGE))
    return found


def lattice(axes: list[Reals]) -> Reals:
    """Every combination of the three coordinates, (points, 3), the last varying fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)


def check_size(points: int, channels: int) -> None:
    if 8 * points * channels > MAX_RESPONSE_BYTES:
        raise ArraylocError(
            f"Searching this array needs {points:,} grid points, over the limit of "
            f"{MAX_RESPONSE_BYTES >> 20} MiB. Narrow --azimuth-limits, --elevation-limits or "
            "--range-limits, or give --far-field; and check the array's size and the carrier."
        )


def conjugate_responses(manifold: Manifold, coordinates: Reals) -> Complexes:
    """Rows aᴴ / |a| in single precision, (points, M), built in batches to bound memory."""
    channels = len(manifold.response)
    responses = np.empty((len(coordinates), channels), np.complex64)
    batch = max(1, _BATCH_ENTRIES // channels)
    for start in range(0, len(coordinates), batch):
        rows = manifold.steering(coordinates[start : start + batch], single=True)
        responses[start : start + batch] = unit_rows(rows).conj()
    return responses


def unit_rows(rows: Complexes) -> Complexes:
    return rows * (row_energy(rows) + np.finfo(rows.dtype).tiny)[:, None] ** -0.5


def row_energy(rows: Complexes) -> Reals:
    parts = np.ascontiguousarray(rows).view(rows.real.dtype)
    return np.einsum("ij,ij->i", parts, parts)
