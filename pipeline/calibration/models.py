"""The models of a response, from the poorest to the richest. Each is a way to fit signatures."""

import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from pipeline.calibration.regression import Regression, auxiliary_points, plain_gains
from pipeline.calibration.signatures import Signatures
from pipeline.model.measured_response import Pattern
from pipeline.model.places import ELEVATION

Fitter = Callable[[Signatures], Pattern]

IDEAL, GAINS, COUPLING, PATTERN = "ideal", "gains", "coupling", "pattern"

_FEWEST_FOR_COUPLING, _FEWEST_FOR_PATTERN = 4, 6  # places, so that one can be left out
_REACHES_WAVELENGTHS = (0.5, 1.0, 2.0, 3.0, 4.5)
_MOST_POINTS = 640  # each costs a sine in every steering vector
# A prior's variance over the noise's, in half decades. The top is what double precision inverts.
_WEAKEST, _STRONGEST = -4, 16
# Tuning takes a hundred fits, each costing channels × places³. Elevations need many more places.
_TUNING_WORK, _TUNING_WORK_SOLID = 1e7, 2e8


def fitters(signatures: Signatures) -> Iterator[tuple[str, Fitter]]:
    """Each model that there are enough places to test, with its prior tuned to them."""
    channels = len(signatures.ideal)
    yield (
        IDEAL,
        lambda some: Pattern(some.frequency_hz, (np.ones(channels) / some.scale).astype(complex)),
    )
    yield GAINS, lambda some: Pattern(some.frequency_hz, plain_gains(some))

    places = signatures.place_numbers().max() + 1
    heights = np.ptp(signatures.ideal.positions_m[:, 2]) / signatures.wavelength_m
    tilted = np.ptp(signatures.places[:, ELEVATION]) > math.radians(5)
    work = _TUNING_WORK_SOLID if tilted else _TUNING_WORK
    sample = signatures[signatures.spread_out(round((work / channels) ** (1 / 3)))]
    if places < _FEWEST_FOR_COUPLING:
        return
    nowhere = np.empty((0, 3))
    bare = Regression(sample, nowhere, 0.0)
    level = min(range(_WEAKEST, _STRONGEST + 1, 2), key=lambda c: bare.surprise(_variance(c), 0))
    yield COUPLING, lambda some: Regression(some, nowhere, 0.0).pattern(_variance(level), 0)

    trials = []
    for reach_m in signatures.wavelength_m * np.array(_REACHES_WAVELENGTHS):
        points = auxiliary_points(sample, reach_m, solid=bool(tilted or heights > 0.25))
        if places < _FEWEST_FOR_PATTERN or len(points) > _MOST_POINTS:
            break
        trials.append((*_tuned(Regression(sample, points, reach_m), level), points, reach_m))
    if trials:
        _, variances, points, reach_m = min(trials, key=lambda trial: trial[0])
        yield PATTERN, lambda some: Regression(some, points, reach_m).pattern(*variances)


def _variance(level: int) -> float:
    return 10 ** (level / 2)


def _tuned(regression: Regression, coupling: int) -> tuple[float, tuple[float, float]]:
    """The least surprise, and its two variances: a coarse scan, then a compass search."""

    @cache
    def surprise(levels: tuple[int, int]) -> float:
        if not all(_WEAKEST <= level <= _STRONGEST for level in levels):
            return math.inf
        return regression.surprise(*map(_variance, levels))

    # As the pattern takes up the misfit, the noise falls, and both ratios rise together.
    starts = [(max(coupling, level), level) for level in range(_WEAKEST, _STRONGEST + 1, 4)]
    best = min(starts, key=surprise)
    for step in (2, 1):
        moves = ((step, 0), (-step, 0), (0, step), (0, -step), (step, step), (-step, -step))
        while True:
            near = min(((best[0] + c, best[1] + p) for c, p in moves), key=surprise)
            if surprise(near) > surprise(best) - 0.5:  # less than one standard deviation's worth
                break
            best = near
    return surprise(best), (_variance(best[0]), _variance(best[1]))
