"""Sparse Bayesian learning (Wipf and Rao, 2007), on the polar grid of angle and range.

Each grid point has a power γ in the model C = Σ γ a aᴴ + σ² I. The likelihood of R is stationary at
the fixed point of

    γ ← γ · aᴴ C⁻¹ R C⁻¹ a / aᴴ C⁻¹ a,

which starves all but a few. It needs no subspace, so coherent sources and one snapshot will do.
Each peak then leaves the grid, for the place where that same ratio is highest with the peak
itself left out of C (Tipping and Faul, 2003).
"""

import numpy as np

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.grid.lattice import row_energy, unit_rows
from pipeline.estimation.grid.null_spectrum import Grid, NullSpectrum, grid_of
from pipeline.estimation.grid.peaks import as_spectrum, central_aliases, confirmed
from pipeline.estimation.methods.eigenpairs import all_eigenpairs
from pipeline.estimation.results import Spectrum
from pipeline.model.manifold import Manifold
from pipeline.model.types import Complexes, Reals

_POINTS = 2**12
_ITERATIONS, _SWEEPS, _SWEEPS_OVER_GRID = 50, 30, 2
_STARVED = 1e-4  # of the highest power, and the spectrum's floor


def locate(subspace: Subspace, count: int, manifold: Manifold) -> Reals:
    grid, data = grid_of(manifold, _POINTS), _square_root(subspace)
    peaks = grid.peaks(powers := _learn(grid, data, count), count)
    peaks = peaks[powers[peaks] > 0]
    peaks = peaks[confirmed(grid.conjugates[peaks].conj(), data[:, :count], count)]
    places = grid.coordinates[np.resize(peaks, count)]
    for sweep in range(_SWEEPS):
        before = manifold.steering(places)
        for source in reversed(range(count)):
            starts = grid if sweep < _SWEEPS_OVER_GRID else None
            places[source] = _best_place(source, places, data, manifold, starts)
        if np.allclose(before, manifold.steering(places), rtol=0, atol=1e-5):
            break
    return central_aliases(places, manifold)


def spectrum(subspace: Subspace, count: int, manifold: Manifold) -> Spectrum:
    grid = grid_of(manifold, _POINTS)
    powers = _learn(grid, _square_root(subspace), count)
    return as_spectrum(manifold, grid.axes, 10 * np.log10(powers + _STARVED * powers.max()))


def _square_root(subspace: Subspace) -> Complexes:
    """Y (M, rank) with Y Yᴴ = R, scaled to a trace of 1."""
    values, vectors = all_eigenpairs(subspace)
    return (vectors * np.sqrt(values / values.sum()))[:, : max(round(subspace.snapshots), 1)]


def _noise(responses: Complexes, data: Complexes) -> float:
    """The mean power outside the span of the sources (K, M), after Jaffer."""
    rest = data - responses.T @ np.linalg.lstsq(responses.T, data)[0]
    return max(np.vdot(rest, rest).real / (len(data) - len(responses)), 1e-12)


def _whitener(responses: Complexes, powers: Reals, noise: float) -> Complexes:
    """W with Wᴴ W = C⁻¹."""
    model = (responses.T * powers) @ responses.conj() + noise * np.eye(responses.shape[1])
    return np.linalg.inv(np.linalg.cholesky(model))


def _ratios(responses: Complexes, data: Complexes, whitener: Complexes) -> Reals:
    whitened = responses @ whitener.T
    return row_energy(whitened.conj() @ (whitener @ data)) / row_energy(whitened)


def _learn(grid: Grid, data: Complexes, count: int) -> Reals:
    responses = grid.conjugates.conj().astype(complex)
    powers = row_energy(grid.conjugates @ data)
    powers /= powers.sum()
    for _ in range(_ITERATIONS):
        alive = powers > 0
        noise = _noise(responses[grid.peaks(powers, count)[:count]], data)
        whitener = _whitener(responses[alive], powers[alive], noise)
        powers[alive] *= _ratios(responses[alive], data, whitener)
        powers[powers < _STARVED * powers.max()] = 0
    return powers


def _best_place(
    source: int, places: Reals, data: Complexes, manifold: Manifold, grid: Grid | None
) -> Reals:
    responses = unit_rows(manifold.steering(places))
    others = np.delete(responses, source, axis=0)
    powers = row_energy(np.linalg.lstsq(responses.T, data, rcond=1e-4)[0])
    whitener = _whitener(others, np.delete(powers, source), _noise(responses, data))
    starts = places[[source]]
    if grid:
        best = _ratios(grid.conjugates.conj(), data, whitener).argmax()
        starts = np.concatenate([starts, grid.coordinates[[best]]])
    vectors, sizes, _ = np.linalg.svd(whitener @ data, full_matrices=False)
    shortfall = NullSpectrum(vectors, np.sqrt(1 - (sizes / sizes[0]) ** 2))
    ends = shortfall.sharpened(starts, manifold, whitener)
    return ends[_ratios(manifold.steering(ends), data, whitener).argmax()]
