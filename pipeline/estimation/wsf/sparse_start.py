"""A start for coherent sources that considers all of them at once.

Adding sources one by one can explain two coherent neighbours as one nearer source, and never
recover. Sparse Bayesian learning lets the whole grid compete for the data instead: it raises the
power γ of the grid points that the model Σ = σ²I + Σ γ a aᴴ underexplains, and starves the rest.
"""

import numpy as np

from pipeline.estimation.grid.lattice import row_energy
from pipeline.model.types import Complexes, Indices

_ITERATIONS = 40
_MOST_POINTS = 2000
_OFF_GRID = 0.03  # the share of the energy treated as noise, since sources lie between grid points
_STARVED = 1e-3
_SAME_SOURCE = 0.5
_WEAKEST = 0.03


def sparse_points(conjugates: Complexes, data: Complexes, most: int) -> Indices:
    """The grid points, strongest first, given unit rows aᴴ (points, M) and the data (d, M)."""
    columns = (data.T / (np.linalg.norm(data) or 1.0)).astype(np.complex64)
    powers = row_energy(conjugates @ columns)
    alive = np.argsort(-powers)[:_MOST_POINTS]
    powers = powers[alive] / (powers[alive].sum() or 1.0)
    noise = _OFF_GRID / len(columns) * np.eye(len(columns))
    for _ in range(_ITERATIONS):
        rows = conjugates[alive]
        model = (rows.conj().T * powers) @ rows + noise
        whitened = rows @ np.linalg.inv(model).astype(np.complex64)
        expected = np.abs(np.einsum("ij,ij->i", whitened.view("f4"), rows.view("f4")))
        powers = np.minimum(powers * row_energy(whitened @ columns) / expected, 1.0)
        kept = powers >= _STARVED * powers.max()
        alive, powers = alive[kept], powers[kept]

    points: list[int] = []
    masses = []
    while len(alive) and len(points) < most:
        peak = int(alive[powers.argmax()])
        near = np.abs(conjugates[alive] @ conjugates[peak].conj()) ** 2 > _SAME_SOURCE
        points.append(peak)
        masses.append(powers[near].sum())
        alive, powers = alive[~near], powers[~near]
    return np.array(points)[np.array(masses) >= _WEAKEST * max(masses)]
