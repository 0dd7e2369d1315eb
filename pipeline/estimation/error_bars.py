"""From fits to measurements: places with their covariances and SNR.

The covariance is the inverse Hessian, inflated to the error that disturbs phase. A place is read
from phases, so uneven gains, the largest error of most real arrays, leave it alone. What the noise
does not account for is *lasting*: the next window has the same error. The rest is *scatter*.
"""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np

from pipeline.estimation.lockstep import Task
from pipeline.estimation.model_order import Batch, Fit
from pipeline.estimation.odds import spans
from pipeline.estimation.results import Measurement
from pipeline.estimation.search_space import SearchSpace
from pipeline.estimation.wsf.start import Outcome
from pipeline.model.places import AZIMUTH, ELEVATION, INVERSE_RANGE
from pipeline.model.region import Region
from pipeline.model.types import Reals

_ANY_ANGLE_STD = math.pi / math.sqrt(3)  # of a uniform guess, which no error bar need exceed
_RANGE_LOG_ODDS = math.log(10)  # from which a range is reported
_CERTAIN_LOG_ODDS = math.log(1e6)  # that an eigenvalue above the certain ceiling is no noise
# A source's numbers are its place, its covariance and the lasting part of that, in one flat list.
_TOTAL_AT, _LASTING_AT = 3, 12
_UNMEASURED = [*np.diag([math.inf] * 3).ravel().tolist(), *[0.0] * 9]  # both covariances


class _Errors(NamedTuple):
    """Of one fit's P parameters."""

    estimates: list[float]
    covariance: list[list[float]]  # the inverse Hessian
    parts: list[list[float]] | None  # the scatter's variances and the lasting ones, unless plain


class _Request(NamedTuple):
    fit: Fit
    claimed: Reals  # the coordinates (K, 3) to report: the fit's own, or a named method's
    log_odds: list[float]
    bandwidth_hz: float | None


def measurements_of(
    outcome: Outcome, space: SearchSpace, bandwidth_hz: float | None
) -> Task[list[Measurement]]:
    """The sources that are wanted."""
    if (fit := outcome.fit) is None:
        return []
    most = 0.0 if outcome.is_uncalibrated else math.inf
    # Few elements tell little by a direction, but an eigenvalue may itself rule out chance.
    least = _CERTAIN_LOG_ODDS * (fit.slice.certain >= len(fit))
    odds = [min(max(o, outcome.least_odds, least if o > 0 else o), most) for o in fit.source_odds]
    if outcome.claimed is not None:
        request = _Request(fit, outcome.claimed, odds, bandwidth_hz)
        return (yield (_measure, fit.batch, fit.manifold.region), request)
    limits = space.manifold.region
    every = yield (_measure, fit.batch, limits), _Request(fit, fit.coordinates, odds, bandwidth_hz)
    found = list(compress(every, space.wanted(fit)))
    if spare := outcome.spare:
        odds, is_new = [min(each, 0.0) for each in spare.source_odds], space.wanted(spare)
        ours, theirs = (each.manifold.steering(each.coordinates) for each in (fit, spare))
        likeness = abs(ours @ theirs.conj().T)
        for own in likeness:  # Each real source has a twin in the larger fit.
            twin = own.argmax()
            is_new[twin], likeness[:, twin] = False, -1
        request = _Request(spare, spare.coordinates, odds, bandwidth_hz)
        found += compress((yield (_measure, spare.batch, limits), request), is_new)
    return found


def _measure(
    batch: Batch, limits: Region, _slices: list[int], requests: list[_Request]
) -> list[list[Measurement]]:
    """Each request's sources. This is a call for `run_together`."""
    step, point = batch.step, batch.step.point
    covariances, estimates = step.covariance.tolist(), step.estimates.tolist()
    powers = (np.matvec(abs(point.amplitudes) ** 2, point.data.powers) * point.energies).tolist()
    parts = None
    if point.manifold.response.error or not all(each.fit.is_plain for each in requests):
        parts = _scatter_and_lasting(batch).swapaxes(0, 1).tolist()
    numbers: list[float] = []
    facts = []
    for fit, claimed, log_odds, bandwidth_hz in requests:
        row, noise = fit.row, _noise_power(fit) * point.channels
        errors = _Errors(estimates[row], covariances[row], parts and parts[row])
        # Sources that nearly coincide can cancel, so that each seems stronger than the whole.
        most, frequency_hz = 4 * fit.slice.signal, fit.slice.frequency_hz
        sources = zip(
            claimed.tolist(), fit.coordinates.tolist(), powers[row], log_odds, strict=True
        )
        for source, (place, fitted, power, odds) in enumerate(sources):
            own, has_range = _place(fit, source, place, fitted, errors, limits)
            numbers += own
            snr_db = 10 * math.log10((power if power < most else most) / noise + 1e-10)
            facts.append((snr_db, has_range, odds, frequency_hz, bandwidth_hz))

    table = np.array(numbers).reshape(-1, 7, 3)
    rows = zip(table[:, 0], table[:, 1:4], table[:, 4:], facts, strict=True)
    found = [
        Measurement(place, total, snr_db, has_range, odds > 0, hz, width_hz, lasting, odds)
        for place, total, lasting, (snr_db, has_range, odds, hz, width_hz) in rows
    ]
    return [found[first : first + point.count] for first in range(0, len(found), point.count)]


def _place(
    fit: Fit, source: int, place: list[float], fitted: list[float], errors: _Errors, limits: Region
) -> tuple[list[float], bool]:
    """The place in angles, its covariance and the lasting part; and whether to report the range."""
    estimates, covariance, parts = errors
    region, has_range, index = fit.manifold.region, False, source
    spreads, measured = [math.inf, math.inf, math.inf], []
    for axis in region.seen:
        total = variance = abs(covariance[index][index])
        lasting = 0.0
        if parts:
            total = parts[0][index] + (lasting := parts[1][index])
        # A method's error is the efficient fit's plus its distance from that fit, uncorrelated.
        if offset := place[axis] - fitted[axis]:
            total += (math.remainder(offset, math.tau) if axis == AZIMUTH else offset) ** 2
        spreads[axis], share = total**0.5, lasting / total
        if fit.held[index] and not offset:
            place[axis] = estimates[index]
            if axis == ELEVATION:
                place[axis] = _raised_or_level(place[axis], spreads[axis], share, region)
        if axis == INVERSE_RANGE:
            has_range = not fit.held[index] and (
                fit.is_plain
                or fit.batch.odds.of_freedom[fit.row, index - len(fit)] > _RANGE_LOG_ODDS
            )
            # The array may be too small to see range at all, or the user not want this one.
            precision = fit.batch.step.point.parameters.listed[index][2]
            if variance * precision > 0.5 or 0 < limits.farthest >= place[axis]:
                place[axis] = 0.0
                break
        measured.append((axis, index, (total / variance) ** 0.5, share))
        index += len(fit.deviances)

    if limits is not region:
        place[:2] = limits.coordinates(region.places(np.array([place])))[0, :2].tolist()
    angles, slopes = region.angles(place[AZIMUTH], place[ELEVATION], (spreads[0], spreads[1]))
    elevation = 0.0 if place[ELEVATION] == region.horizon else angles[1]
    numbers, scaled = [angles[0], elevation, place[INVERSE_RANGE], *_UNMEASURED], []
    for axis, index, scale, share in measured:
        if axis != INVERSE_RANGE:
            if region.folds[axis] and 1 - abs(place[axis]) < 3 * spreads[axis]:
                share = (1 + share) / 2  # one-sided, so half stays
            reach = abs(slopes[axis]) * spreads[axis] / _ANY_ANGLE_STD
            scale *= slopes[axis] / reach if reach > 1 else slopes[axis]
        scatter, lasting = scale * (1 - share) ** 0.5, scale * share**0.5
        scaled.append((axis, index, scatter, lasting))
        # Both parts keep the fit's correlations, and each axis is scaled to its own variance.
        for other, column, its_scatter, its_lasting in scaled:
            entry, below, above = covariance[index][column], 3 * axis + other, 3 * other + axis
            stays = entry * lasting * its_lasting
            whole = entry * scatter * its_scatter + stays
            numbers[_LASTING_AT + below] = numbers[_LASTING_AT + above] = stays
            numbers[_TOTAL_AT + below] = numbers[_TOTAL_AT + above] = whole
    return numbers, bool(has_range and place[INVERSE_RANGE] > 0)


def _raised_or_level(estimate: float, spread: float, lasting_share: float, region: Region) -> float:
    """A source held on the horizon is reported there if it may be, and more windows cannot tell."""
    low, high = region.box[ELEVATION].tolist()
    estimate = min(max(estimate, low), high)
    is_level = lasting_share > 0.8 and abs(estimate - region.horizon) < 2 * spread
    return region.horizon if is_level else estimate


def _noise_power(fit: Fit) -> float:
    """In units of the eigenvalues' noise. Where they show none, it is what the fit leaves."""
    if fit.slice.noise_known:
        return 1.0
    point = fit.batch.step.point
    left = point.data.powers[fit.row] @ fit.batch.odds.unspread[fit.row]
    return max(float(left) / (point.channels - point.count), 1.0)


def _scatter_and_lasting(batch: Batch) -> Reals:
    """Those two parts of each parameter's variance, (2, B, P)."""
    step, point, odds = batch.step, batch.step.point, batch.odds
    data, count, noise = point.data, point.count, 1 / point.data.noise_weights
    is_quiet = np.c_[[each.is_quiet for each in data.slices]]
    is_known = np.c_[[each.noise_known for each in data.slices]]
    is_ideal = data.may_be_ideal & is_quiet & ~odds.excess.any(axis=1, keepdims=True)
    whole = np.where(is_ideal, noise, np.maximum(_phase_variances(batch), noise))
    own = np.where(is_known, noise, whole)
    inflations = np.matvec(odds.shares, step.weights * [own, whole - own])
    parts = inflations.take(point.parameters.sources, 2) * step.variances
    if odds.spreads is not None:
        # A moving source is seen where its random signal happened to be strongest.
        parts[0, :, : odds.spreads.shape[1]] += odds.spreads / [[s.snapshots] for s in data.slices]
    if error := point.manifold.response.error:
        region, size = point.manifold.region, len(noise)
        by_kind = point.rows.reshape(size, -1, count, point.channels).swapaxes(0, 1)
        rows = by_kind.reshape(len(by_kind), size * count, -1)
        places = region.places(step.coordinates.reshape(-1, 3))
        shifts = error.shift_variances(places, rows, region.seen).reshape(size, count, -1)
        parts[1] = np.maximum(parts[1], shifts.mT.reshape(size, -1))
    return parts


def _phase_variances(batch: Batch) -> Reals:
    """Each eigenvector's variance v (B, d), from the residual in quadrature with the model."""
    point, odds = batch.step.point, batch.odds
    (shapes, scales, _), count = point.data.laws, point.count
    model = point.amplitudes.mT @ point.rows[:, :count]
    turned = (model.conj() * point.data.vectors).imag
    quadrature = np.sum(turned * turned / (abs(model) ** 2 + 1e-300), axis=2)
    quadrature -= point.residuals - odds.residuals  # what the last step has absorbed
    quadrature = np.minimum(np.maximum(quadrature, 0), odds.unspread)
    outside = spans(point.channels, count, count, quadrature.shape[1])[0][0]
    shapes = shapes + np.maximum(odds.dimensions - outside / 2, 0)[:, None]
    # The last factor turns a normal 95% interval into Student's.
    variances = (scales + quadrature[:, None]) / shapes * (1 + 1.5 / np.maximum(shapes, 1))
    return np.exp(np.vecdot(odds.grades.mT, np.log(variances).mT))
