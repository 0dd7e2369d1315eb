"""Choosing a model of the response by cross-validation: leaving places out, and predicting them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pipeline.calibration.coverage import coverage_of
from pipeline.calibration.errors import Errors, errors_of
from pipeline.calibration.models import GAINS, IDEAL, Fitter, fitters
from pipeline.calibration.regression import plain_gains
from pipeline.calibration.signatures import Signatures
from pipeline.errors import ArraylocError
from pipeline.model.measured_response import Pattern
from pipeline.model.places import AZIMUTH, wrap_angle
from pipeline.model.response_error import ErrorSize, ResponseError
from pipeline.model.types import Indices, Reals

_FOLDS = 12
_HEDGES = (1.0, 0.5)
_WORTHWHILE = 0.97  # of the error
_FITTING_WORK = 1e9  # channels × places³, for each of some thirty fits
_SUSPECT, _OUTLIER = 3.0, 5.0  # times the typical error of the other places
_NEGLIGIBLE, _NEGLIGIBLE_DEG = 0.05, 2.0  # a compass is no better, on a small array
_UNRELATED = math.sqrt(0.5)  # an error this large leaves less than half the signature explained
_WIDEST_BEAM_DEG = 30.0


@dataclass(frozen=True)
class Outlier:
    row: int
    azimuth_deg: float | None  # where it fits, so that it was left out; None if nowhere


@dataclass(frozen=True, eq=False)
class Learned:
    model: str
    pattern: Pattern
    rows: Indices  # of the signatures used
    errors: dict[str, Errors]  # of each model tried, at those rows, when they were left out
    outliers: tuple[Outlier, ...] = ()


def learn(signatures: Signatures) -> Learned:
    """The best model, fitted without the places that look mislabelled."""
    if signatures.place_numbers().max() == 0:
        raise ArraylocError(
            f"There is only one place at {signatures.frequency_hz:.9g} Hz. Give several, or "
            "calibrate from that one with --azimuth."
        )
    most = round((_FITTING_WORK / len(signatures.ideal)) ** (1 / 3))
    learned = _best(signatures, signatures.spread_out(most))
    outliers: dict[int, Outlier] = {}
    spare = len(learned.rows) // 4
    while len(suspects := _suspects(learned)[:spare]):
        # A wrong label spoils the whole fit, so it is judged by a fit that never saw it.
        without = _best(signatures, np.setdiff1d(learned.rows, suspects))
        found = _outliers(without, signatures, suspects)
        outliers |= {outlier.row: outlier for outlier in found}
        wrong = [outlier.row for outlier in found if outlier.azimuth_deg is not None]
        if not wrong:
            break
        spare -= len(wrong)
        cleared = len(wrong) < len(suspects)
        learned = _best(signatures, np.setdiff1d(learned.rows, wrong)) if cleared else without
    return replace(learned, outliers=tuple(outliers[row] for row in sorted(outliers)))


def _best(everything: Signatures, rows: Indices) -> Learned:
    signatures = everything[rows]
    models = dict(fitters(signatures))
    errors = {name: _left_out(fit, signatures) for name, fit in models.items()}
    for name in models.keys() - {IDEAL, GAINS}:
        if errors[name].rms_deg > errors[GAINS].rms_deg / 2:
            hedges = [_hedged(models[name], models[GAINS], share) for share in _HEDGES]
            trials = [(fit, _left_out(fit, signatures)) for fit in hedges]
            models[name], errors[name] = _most_cautious([*trials, (models[name], errors[name])])
    chosen = GAINS
    for name, trial in errors.items():
        if _beats(trial, errors[chosen]):
            chosen = name

    pattern = models[chosen](signatures)
    error = _response_error(signatures, errors, chosen, pattern.auxiliary_m)
    return Learned(chosen, replace(pattern, error=error), rows, errors)


def _hedged(fit: Fitter, plain: Fitter, share: float) -> Fitter:
    """The same model, fitted to azimuths moved by this share toward where plain gains put them.

    A rich model bends its angles to follow errors in the labels, and scatter that it cannot
    resolve. Plain gains do not, so this keeps their angles and still mends the rest.
    """

    def hedged(some: Signatures) -> Pattern:
        places = some.places.copy()
        turns = wrap_angle(errors_of(plain(some), some).located - places[:, AZIMUTH])
        places[:, AZIMUTH] += share * turns
        return fit(replace(some, places=places))

    return hedged


def _most_cautious(trials: list[tuple[Fitter, Errors]]) -> tuple[Fitter, Errors]:
    """The first, unless a later one locates better beyond doubt: there are several chances."""
    best = trials[0]
    for trial in trials[1:]:
        if _clearly_less(trial[1].offsets_deg, best[1].offsets_deg, deviations=2):
            best = trial
    return best


def _left_out(fit: Fitter, signatures: Signatures) -> Errors:
    """Folds interleave in azimuth, and the repeats of a place leave together."""
    folds = signatures.place_numbers() % _FOLDS
    rows = [np.flatnonzero(folds == fold) for fold in np.unique(folds)]
    pieces = [errors_of(fit(signatures[folds != folds[out[0]]]), signatures[out]) for out in rows]
    return Errors.gathered(pieces, rows)


def _beats(trial: Errors, known: Errors) -> bool:
    """It must predict the signatures better, and locate them no worse.

    Errors in the labels hide differences in degrees, so a model that halves the signatures' error
    need only not be clearly worse in those.
    """
    if trial.rms > _WORTHWHILE * known.rms or not _clearly_less(trial.whole, known.whole):
        return False
    if trial.rms < known.rms / 2:
        return not _clearly_less(known.offsets_deg, trial.offsets_deg)
    return trial.rms_deg <= known.rms_deg


def _clearly_less(these: Reals, those: Reals, deviations: float = 1) -> bool:
    """In mean square, by more than this many standard errors of the difference."""
    margins = those**2 - these**2
    return bool(margins.mean() > deviations * margins.std(ddof=1) / math.sqrt(len(margins)))


def _response_error(
    signatures: Signatures, errors: dict[str, Errors], chosen: str, auxiliary_m: Reals
) -> ResponseError:
    """A beam's width from the places, a pattern says nothing, and the gains may mislead.

    There the errors that the gains took up add to the local ones. Few or close places hide how
    large those are, but the ideal response shows it, unless the channels' phases are arbitrary.
    Another range counts as the turn that it gives the source, seen from the outermost radiator.
    """
    places = int(signatures.place_numbers().max()) + 1
    within, plain, ideal = (errors[name].size(places) for name in (chosen, GAINS, IDEAL))
    shifts = [within.shifts, 2 * np.array(plain.shifts)]
    shifts += [ideal.shifts] if errors[IDEAL].rms < _UNRELATED else []
    beyond = ErrorSize(max(within.misfit, plain.misfit), tuple(np.max(shifts, axis=0).tolist()))
    aperture = 2 * signatures.extent_m / signatures.wavelength_m
    reach_deg = min(math.degrees(1 / aperture), _WIDEST_BEAM_DEG)
    centre_m = signatures.ideal.positions_m.mean(axis=0)
    baseline_m = np.linalg.norm(auxiliary_m - centre_m, axis=1).max(initial=signatures.extent_m)
    reach_per_m = math.radians(reach_deg) / float(baseline_m)
    return ResponseError(within, beyond, coverage_of(signatures.places), reach_deg, reach_per_m)


def _suspects(learned: Learned) -> Indices:
    """The rows whose left-out error stands out, in the signature or in degrees; worst first."""
    errors = learned.errors[learned.model]
    degrees = np.abs(errors.offsets_deg)
    excess = np.maximum(
        errors.whole / np.maximum(_SUSPECT * np.median(errors.whole), _NEGLIGIBLE),
        degrees / np.maximum(_SUSPECT * np.median(degrees), _NEGLIGIBLE_DEG),
    )
    worst = np.argsort(-excess)
    return learned.rows[worst[excess[worst] > 1]]


def _outliers(without: Learned, signatures: Signatures, suspects: Indices) -> list[Outlier]:
    typical = without.errors[without.model]
    errors = errors_of(without.pattern, signatures[suspects])
    moved = np.abs(errors.offsets_deg) > max(_OUTLIER * typical.rms_deg, _NEGLIGIBLE_DEG)
    moved &= errors.elsewhere < np.maximum(errors.whole / 3, typical.whole.max())
    # A few places may by chance have small offsets, so the move must also gain more than one of
    # the 2M real dimensions of a typical error would.
    chance = (_SUSPECT * typical.rms) ** 2 / (2 * len(signatures.ideal))
    moved &= errors.whole**2 - errors.elsewhere**2 > chance
    unlike = errors.whole > max(_OUTLIER * typical.rms, _NEGLIGIBLE)
    return [
        Outlier(int(suspects[k]), math.degrees(errors.located[k]) if moved[k] else None)
        for k in np.flatnonzero(moved | unlike)
    ]


def looks_reversed(signatures: Signatures) -> bool:
    """Whether plain gains fail, yet would fit if azimuth ran clockwise or the phases backward.

    A coupling matrix can undo either, and the calibration would then repeat the mistake.
    """

    def error(some: Signatures) -> float:
        expected = plain_gains(some) * some.ideal_vectors()
        overlaps = np.abs(np.vecdot(expected, some.vectors)) / np.linalg.norm(expected, axis=1)
        return float(np.mean(1 - (overlaps / np.linalg.norm(some.vectors, axis=1)) ** 2))

    mirrored = replace(signatures, places=signatures.places * [-1, 1, 1])
    conjugated = replace(signatures, vectors=signatures.vectors.conj())
    return min(error(mirrored), error(conjugated)) + _NEGLIGIBLE < error(signatures) / 2
