"""Finding a spectrum's peaks, sharpening them off the grid, and keeping the real ones."""

import cmath
import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from pipeline.estimation.grid.lattice import row_energy, unit_rows
from pipeline.estimation.results import Spectrum
from pipeline.model.manifold import Manifold
from pipeline.model.places import AZIMUTH, ELEVATION, INVERSE_RANGE, wrap_angle
from pipeline.model.types import Complexes, Indices, Reals

_ZOOM_OFFSETS = np.linspace(-1, 1, 9)
_ZOOMS = 11
_ENDFIRE = 0.99  # a limit on the sine beyond this is the line's own
# A peak that matches the signal subspace this much worse than the best one is a sidelobe.
_SIDELOBE = 0.15
_SAME_PEAK = 0.002  # the least share of a response outside the span of the others


def highest_peaks(heights: Reals, most: int) -> Indices:
    """Flat indices of the local maxima of an array of any dimension, highest first.

    SciPy's `maximum_filter` does the same at two to five times the cost.
    """
    around = heights
    for axis in range(heights.ndim):
        index = np.arange(heights.shape[axis])
        before, after = (
            around.take(index - 1, axis, mode="clip"),
            around.take(index + 1, axis, mode="clip"),
        )
        around = np.maximum(around, np.maximum(before, after))
    peaks = np.flatnonzero(heights >= around)
    return peaks[np.argsort(-heights.flat[peaks], kind="stable")[:most]]


def zoom(height: Callable[[Reals], Reals], peaks: Reals, reach: float, limits: Reals) -> Reals:
    """Sharpen peaks (P,) that lie within `reach` of the truth. `height` maps (P, n) to (P, n)."""
    for _ in range(_ZOOMS):
        trials = np.clip(peaks[:, None] + reach * _ZOOM_OFFSETS, *limits)
        peaks = trials[np.arange(len(peaks)), height(trials).argmax(axis=1)]
        reach /= 4
    return peaks


def line_sines(manifold: Manifold) -> Reals:
    """A grid of the azimuth coordinate, fine enough for the narrow peaks of subspace spectra."""
    low, high = manifold.region.box[AZIMUTH]
    return np.linspace(low, high, 200 + int(8 * (high - low) * manifold.line_phases.std()))


def line_peaks(height: Callable[[Reals], Reals], manifold: Manifold, most: int) -> Reals:
    """The sines at which a line's spectrum peaks, highest first."""
    sines = line_sines(manifold)
    peaks = sines[highest_peaks(height(sines), most)]
    return zoom(height, peaks, sines[1] - sines[0], manifold.region.box[AZIMUTH])


def confirmed(responses: Complexes, signal: Complexes, count: int) -> Indices:
    """Of candidates (P, M), the `count` or fewer that span the signal subspace (M, K), best first.

    Each is judged on what it adds to those already taken, so a ghost beside a source loses to a
    source that is still missing.
    """
    rests = unit_rows(responses)
    matches = row_energy(rests.conj() @ signal)
    eligible = matches >= _SIDELOBE * matches.max(initial=0)
    kept: list[int] = []
    while len(kept) < count:
        projected = row_energy(rests)
        eligible &= projected > _SAME_PEAK
        if not eligible.any():
            break
        scores = row_energy(rests.conj() @ signal) / np.maximum(projected, _SAME_PEAK)
        kept.append(best := int(np.argmax(scores * eligible)))
        rests = rests - np.outer(rests @ rests[best].conj(), rests[best] / projected[best])
    return np.array(kept, np.intp)


def from_shifts(
    shifts: list[list[complex]], manifold: Manifold, frequencies_hz: list[float]
) -> list[Reals]:
    """At each frequency, the far sources that turn by these factors in a gap of a uniform line.

    Of a source's aliases, that nearest the middle of the limits is taken, if it is within them.
    """
    (low, high), (elevation, _), (farthest, _) = manifold.region.box.tolist()
    middle, step_per_hz = (low + high) / 2, _phase_step(manifold) / manifold.frequency_hz
    found = []
    for own, frequency_hz in zip(shifts, frequencies_hz, strict=True):
        full_step, coordinates = step_per_hz * frequency_hz, list[float]()
        for step in map(cmath.phase, own):
            sine = middle + math.remainder(step - middle * full_step, math.tau) / full_step
            # Noise can carry a source past endfire, where it belongs; past a limit it is unwanted.
            if not (sine < low > -_ENDFIRE or sine > high < _ENDFIRE):
                coordinates += min(max(sine, low), high), elevation, farthest
        found.append(np.array(coordinates).reshape(-1, 3))
    return found


def central_aliases(coordinates: Reals, manifold: Manifold) -> Reals:
    """Far sources moved to the grating lobe that ESPRIT would report, so that all methods agree."""
    if not manifold.geometry.is_uniform_line:
        return coordinates
    moved, flat = coordinates.copy(), coordinates[:, INVERSE_RANGE] == 0
    sines, period = moved[flat, AZIMUTH], math.tau / _phase_step(manifold)
    moved[flat, AZIMUTH] -= period * np.rint((sines - manifold.region.box[AZIMUTH].mean()) / period)
    return manifold.region.clip(moved)


@lru_cache(maxsize=64)
def _phase_step(manifold: Manifold) -> float:
    return float(np.ptp(manifold.line_phases)) / (len(manifold.geometry) - 1)


def as_spectrum(manifold: Manifold, axes: list[Reals], heights_db: Reals) -> Spectrum:
    """Heights over the lattice of `axes`. Of three axes, range is the one reduced to its peak."""
    region = manifold.region
    values = []
    for axis, ticks in enumerate(axes):
        coordinates = np.tile(region.box[:, 0], (len(ticks), 1))
        coordinates[:, axis] = ticks
        values.append(region.places(coordinates)[:, axis])
    azimuths, elevations, inverse_ranges = values
    azimuth_deg = np.degrees(azimuths + wrap_angle(azimuths.mean()) - azimuths.mean())
    power_db = heights_db.reshape([len(ticks) for ticks in axes]) - heights_db.max()
    if len(elevations) > 1:
        order = np.argsort(elevations)
        rows = power_db.max(axis=INVERSE_RANGE).T[order]
        return Spectrum(azimuth_deg, rows, elevation_deg=np.degrees(elevations[order]))
    rows = power_db.max(axis=ELEVATION).T
    if len(inverse_ranges) == 1:
        return Spectrum(azimuth_deg, rows[0])
    # The far field is drawn at twice the last finite range.
    range_m = 1 / np.maximum(inverse_ranges, inverse_ranges[1] / 2 * (inverse_ranges == 0))
    return Spectrum(azimuth_deg, rows[::-1], range_m=range_m[::-1])


def line_spectrum(height: Callable[[Reals], Reals], manifold: Manifold) -> Spectrum:
    sines, far = line_sines(manifold), manifold.region.box[:, :1]
    return as_spectrum(manifold, [sines, far[ELEVATION], far[INVERSE_RANGE]], height(sines))
