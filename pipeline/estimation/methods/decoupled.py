"""The second half of both decoupled near-field methods: one range search for each angle."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from pipeline.estimation.grid.lattice import row_energy, rulers
from pipeline.estimation.grid.peaks import confirmed, line_peaks, zoom
from pipeline.model.manifold import Manifold
from pipeline.model.places import INVERSE_RANGE, about_origin
from pipeline.model.response import Wave
from pipeline.model.types import Complexes, Reals

# The angles assume Fresnel waves, but real ones are spherical: the data decide for the ranges.
WAVES: tuple[Wave, ...] = ("fresnel", "spherical")

_RANGE_STEP = 0.5


def locate_by_angle(
    pseudospectrum: Callable[[Reals], Reals],
    peaks_expected: int,
    signal: Complexes,
    manifold: Manifold,
) -> Reals:
    """Give each peak of the angle spectrum its range, and keep those the full array confirms.

    Mirrored elements double every phase, so above λ/4 spacing each peak repeats as aliases.
    """
    centred, count = manifold.centred, signal.shape[1]
    widest_step = np.diff(np.sort(centred.line_phases)).max()
    aliases = math.ceil(2 * widest_step / np.pi - 1e-6)
    sines = line_peaks(pseudospectrum, centred, (peaks_expected + 2) * aliases)
    options = []
    for wave in WAVES:
        model = centred.with_wave(wave)
        candidates = _with_ranges(sines, signal, model, _inverse_ranges(centred))
        responses = model.steering(candidates)
        kept = confirmed(responses, signal, count)
        options.append((row_energy(responses[kept].conj() @ signal).sum(), candidates[kept]))
    best = max(options, key=lambda option: option[0])[1]
    places = about_origin(centred.region.places(best), manifold.geometry.centre_m)
    return manifold.region.coordinates(places[manifold.region.contains(places)])


@lru_cache(maxsize=4)
def _inverse_ranges(manifold: Manifold) -> Reals:
    return rulers(manifold)[INVERSE_RANGE].ticks(_RANGE_STEP)


def _with_ranges(sines: Reals, signal: Complexes, manifold: Manifold, grid: Reals) -> Reals:
    candidates = manifold.on_line(sines)
    match = partial(_match, candidates, signal, manifold)
    limits = manifold.region.box[INVERSE_RANGE]
    coarse = grid[match(np.tile(grid, (len(sines), 1))).argmax(axis=1)]
    reach = np.diff(grid, append=limits[1]).max()
    candidates[:, INVERSE_RANGE] = zoom(match, coarse, reach, limits)
    return candidates


def _match(candidates: Reals, signal: Complexes, manifold: Manifold, inverse: Reals) -> Reals:
    """‖Uᴴa‖² along each candidate's direction, at its row of inverse ranges (P, n)."""
    trials = candidates.repeat(inverse.shape[1], axis=0)
    trials[:, INVERSE_RANGE] = inverse.ravel()
    return row_energy(manifold.steering(trials).conj() @ signal).reshape(inverse.shape)
