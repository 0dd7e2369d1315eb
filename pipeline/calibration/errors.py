"""How far signatures lie from a response: as the estimators see it, and in degrees."""

import math
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtri, stdtrit

from pipeline.calibration.signatures import Signatures
from pipeline.model.measured_response import MeasuredResponse, Pattern
from pipeline.model.places import AZIMUTH, ELEVATION, INVERSE_RANGE, directions, wrap_angle
from pipeline.model.response import Response
from pipeline.model.response_error import ErrorSize
from pipeline.model.types import Complexes, Indices, Mask, Reals

_SCAN_STEP, _BEAM_PHASE = 0.3, 3.0  # radians of phase at the outermost antenna
_WITHIN_BEAM = 0.5
_MOST_PEAKS = 32
_REFINEMENTS, _POINTS = 5, 9  # each narrows the azimuth four times
_JUST_OFF_LEVEL = 1e-3  # a level array's slope by elevation vanishes at the horizon itself
_THIN = 0.05  # of an array's length
_DISTINCT = 0.2  # slopes more alike than this, by singular value, are one coordinate


@dataclass(frozen=True, eq=False)
class Errors:
    """One row for each signature. Sizes are fractions of the response's norm."""

    whole: Reals  # the sine of the angle between the signature and the response at its place
    parts: Reals  # (N, 4): the misfit, then the shifts, as in `ErrorSize`
    located: Reals  # the azimuth at which the response fits it best
    offsets_deg: Reals  # from its place to there, as an arc on the sky
    elsewhere: Reals  # what `whole` is there

    @classmethod
    def gathered(cls, pieces: list["Errors"], rows: list[Indices]) -> "Errors":
        order = np.argsort(np.concatenate(rows))
        columns = ([getattr(piece, field.name) for piece in pieces] for field in fields(cls))
        return cls(*(np.concatenate(column)[order] for column in columns))

    @property
    def rms(self) -> float:
        return math.sqrt(np.mean(self.whole**2))

    @property
    def rms_deg(self) -> float:
        return math.sqrt(np.mean(self.offsets_deg**2))

    def size(self, places: int) -> ErrorSize:
        """The RMS, with the shifts widened by Student's t for coming from so few places."""
        misfit, *shifts = np.sqrt(np.mean(self.parts**2, axis=0)).tolist()
        wider = float(stdtrit(places - 1, 0.975) / ndtri(0.975))
        return ErrorSize(misfit, (wider * shifts[0], wider * shifts[1], wider * shifts[2]))


def errors_of(pattern: Pattern, signatures: Signatures) -> Errors:
    ideal = signatures.ideal
    response = MeasuredResponse(ideal.positions_m, ideal.wave_speed_m_s, patterns=(pattern,))
    seen = _unit(signatures.vectors)
    expected = _unit(response.steering(signatures.places, signatures.frequency_hz))
    overlaps = np.vecdot(expected, seen)
    outside = (seen - expected * overlaps[:, None]) * np.exp(-1j * np.angle(overlaps))[:, None]
    slopes = _slopes(response, signatures)
    parts = [_parts(*each) for each in zip(outside, slopes, strict=True)]
    whole = np.linalg.norm(outside, axis=1)
    turns, elsewhere = _locate(response, signatures, seen, whole < _WITHIN_BEAM)
    return Errors(
        whole,
        np.array(parts),
        wrap_angle(signatures.places[:, AZIMUTH] + turns),
        np.degrees(turns) * np.cos(signatures.places[:, ELEVATION]),
        elsewhere,
    )


def _unit(vectors: Complexes) -> Complexes:
    norms = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.maximum(norms, np.finfo(float).tiny)


def _across_line(points_m: Reals) -> Reals:
    """A normal to the line that the points lie on; zero if they lie on none."""
    _, spreads, axes = np.linalg.svd(points_m - points_m.mean(axis=0), full_matrices=False)
    return axes[1] * (spreads[1] < _THIN * spreads[0])


def _slopes(response: Response, signatures: Signatures) -> Complexes:
    """Unit vectors (N, 3, M) along which each coordinate moves the response; zero if unseen."""
    places = signatures.places.copy()
    places[np.abs(places[:, ELEVATION]) < _JUST_OFF_LEVEL, ELEVATION] = _JUST_OFF_LEVEL
    quarter = math.pi / 2
    around, up = places * [1, 0, 0] + [quarter, 0, 0], places + np.array([0, quarter, 0])
    frames = directions(np.array([places, around, up]))
    rows = response.with_slopes(frames, places[:, INVERSE_RANGE], signatures.frequency_hz)
    vectors = _unit(rows[0])
    slopes = _unit(rows[1:] - vectors * np.vecdot(vectors, rows[1:])[..., None])
    slopes[ELEVATION] *= not _across_line(response.positions_m).any()  # a line sees one angle
    slopes[INVERSE_RANGE] *= len(response) > 3
    return slopes.swapaxes(0, 1)


def _parts(error: Complexes, slopes: Complexes) -> Reals:
    """The misfit and the shifts. A shift that cannot be seen is what white error would give."""
    basis, target = np.ascontiguousarray(slopes).view(float).T, error.view(float)
    shifts, _, rank, _ = np.linalg.lstsq(basis, target, _DISTINCT)
    variance = np.sum((target - basis @ shifts) ** 2) / max(len(target) - 2 - rank, 1)
    shifts[~slopes.any(axis=1)] = math.sqrt(variance)
    return np.array([math.sqrt(variance * len(target)), *shifts])


def _locate(
    response: Response, signatures: Signatures, seen: Complexes, are_near: Mask
) -> tuple[Reals, Reals]:
    """The turn to each signature's best azimuth, at its elevation and range, and the misfit there.

    Like the estimators, it keeps to one side of a line or an upright panel. A grating lobe fits as
    well as the truth, so of the peaks that fit about as well as the best, the nearest is taken.
    """
    normal = _across_line(response.positions_m[:, :2])
    sides = directions(signatures.places)[:, :2] @ normal

    def misfits(rows: Indices, turns: Reals) -> Reals:
        places = signatures.places[rows] + np.outer(turns, np.eye(3)[AZIMUTH])
        overlaps = np.vecdot(_unit(response.steering(places, signatures.frequency_hz)), seen[rows])
        overlaps *= (directions(places)[:, :2] @ normal) * sides[rows] >= 0
        return np.sqrt(np.maximum(1 - np.abs(overlaps) ** 2, 0))

    phase, starts = 2 * math.pi * signatures.extent_m / signatures.wavelength_m, []
    for row, is_near in enumerate(are_near):
        # One that fits where it was said to be lies within the beam; another may be anywhere.
        reach = min(math.pi, _BEAM_PHASE / phase) if is_near else math.pi
        half = math.ceil(reach * max(phase, 1) / _SCAN_STEP)
        turns = reach / half * np.arange(-half, half)
        scanned = misfits(np.full(len(turns), row), turns)
        is_peak = (scanned <= np.roll(scanned, 1)) & (scanned <= np.roll(scanned, -1))
        best = np.flatnonzero(is_peak & (scanned < 2 * scanned.min() + _SCAN_STEP))
        best = best[np.argsort(scanned[best], kind="stable")[:_MOST_PEAKS]]
        starts += [(row, turn, reach / half) for turn in turns[best]]

    rows, peaks, steps = map(np.array, zip(*starts, strict=True))
    for _ in range(_REFINEMENTS):
        trials = peaks[:, None] + np.outer(steps, np.linspace(-1, 1, _POINTS))
        fine = misfits(rows.repeat(_POINTS), trials.ravel()).reshape(trials.shape)
        peaks, steps = trials[np.arange(len(rows)), fine.argmin(axis=1)], 2 * steps / (_POINTS - 1)
    peaks, least, firsts = wrap_angle(peaks), fine.min(axis=1), rows.searchsorted(range(len(seen)))
    is_rival = least**2 <= 2 * np.minimum.reduceat(least, firsts)[rows] ** 2 + (phase * steps) ** 2
    nearest = np.lexsort((np.abs(peaks), ~is_rival, rows))[firsts]
    return peaks[nearest], least[nearest]
