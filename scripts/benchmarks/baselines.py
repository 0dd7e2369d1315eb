"""What arrayloc is measured against. Each takes one window (snapshots, M) and gives degrees."""

from collections.abc import Callable
from functools import cache

import numpy as np
from doa_py import algorithm, arrays
from pyargus import directionEstimation
from scipy.linalg import blas

from pipeline.model.response import Response
from pipeline.model.types import Complexes, Reals


def eigenvectors(window: Complexes) -> Complexes:
    return np.linalg.eigh(window.T @ window.conj())[1]


def users_loop(window: Complexes, count: int) -> Reals:
    signal = eigenvectors(window)[:, -count:]
    shifts = np.linalg.eigvals(np.linalg.lstsq(signal[:-1], signal[1:])[0])
    return np.degrees(np.arcsin(np.angle(shifts) / np.pi))


def doa_py(window: Complexes, count: int) -> Reals:
    # Its phases have the opposite sign, and its wavelength at 300 MHz is 1 m.
    return -algorithm.esprit(window.T, count, _doa_py_array(window.shape[1]), 3e8)


@cache
def _doa_py_array(elements: int) -> object:
    return arrays.UniformLinearArray(elements, 0.5)


def pyargus(window: Complexes, count: int) -> Reals:
    """Its Capon on a 1° grid: it has no ESPRIT, and its slower MUSIC fails on current NumPy."""
    angles, vectors = _pyargus_grid(window.shape[1])
    covariance = directionEstimation.corr_matrix_estimate(window, imp="fast")
    heights = np.abs(directionEstimation.DOA_Capon(covariance, vectors))
    return angles[_peaks(heights, count)]


@cache
def _pyargus_grid(elements: int) -> tuple[Reals, Complexes]:
    angles = np.arange(-90.0, 91)
    along = 0.5 * np.arange(elements)
    return angles, directionEstimation.gen_ula_scanning_vectors(along, 90 - angles)


def _peaks(heights: Reals, count: int) -> list[int]:
    inner = np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])) + 1
    return inner[np.argsort(heights[inner])[-count:]].tolist()


class GridMusic:
    """Textbook 2-D MUSIC on 920 angles and 100 ranges, with the steering vectors cached."""

    def __init__(self, positions: Reals, nearest: float, farthest: float) -> None:
        self._azimuths = np.radians(np.linspace(-60, 60, 920))
        self._inverse_ranges = np.linspace(1 / farthest, 1 / nearest, 100)
        grid = np.stack(np.meshgrid(self._azimuths, 0.0, self._inverse_ranges), -1).reshape(-1, 3)
        self._rows = np.ascontiguousarray(
            Response(positions, 1.0).steering(grid, 1.0).conj(), np.complex64
        )

    def places(self, window: Complexes, count: int, by_signal: bool = False) -> Reals:
        """Rows of (degrees, range). Projecting on the signal subspace is the thrifty form."""
        vectors = eigenvectors(window)
        parts = (self._rows @ (vectors[:, -count:] if by_signal else vectors[:, :-count])).view(
            "f4"
        )
        energies = np.einsum("ij,ij->i", parts, parts).reshape(len(self._azimuths), -1)
        heights = energies if by_signal else -energies
        rows = _peaks(heights.max(axis=1), count)
        ranges = 1 / self._inverse_ranges[heights[rows].argmax(axis=1)]
        return np.column_stack([np.degrees(self._azimuths[rows]), ranges])


def bare_kernels(samples: Complexes) -> list[Callable[[], object]]:
    """Every BLAS call that yields the covariance's sums, however it must be unpacked."""
    parts = samples.view(np.float32)
    piece = max(1_000_000 // parts.shape[1] ** 2, 256)
    pieces = [parts[start : start + piece].T for start in range(0, len(parts), piece)]
    return [
        lambda: blas.cherk(1.0, samples.T),
        lambda: blas.cgemm(1.0, samples.T, samples.T, trans_b=2),
        lambda: blas.ssyrk(1.0, parts.T),
        lambda: parts.T @ parts,
        lambda: blas.sgemm(1.0, parts.T, parts.T, trans_b=1),
        lambda: [blas.sgemm(1.0, columns, columns, trans_b=1) for columns in pieces],
    ]
