"""Drawing a scene many times, and scoring an estimator against its truth and its bound."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy.optimize import linear_sum_assignment

from pipeline import Detection, Result, locate
from pipeline.model.bound import cramer_rao_std
from pipeline.model.layout import parse_preset
from pipeline.model.places import AZIMUTH, INVERSE_RANGE
from pipeline.model.response import Response
from pipeline.model.types import Complexes, Mask, Reals
from pipeline.parsing.quantities import SPEED_OF_LIGHT
from sources.simulator.renderer import Renderer
from sources.simulator.scene import Emitter, Route, Scene

SNAPSHOTS = 100

# From a stack of trials (T, snapshots, channels) to the detections of each.
Estimator = Callable[[Complexes, Scene], Sequence[Sequence[Detection]]]


def still_scene(array: str, sources: Sequence[Sequence[float]], snr_db: Any = 0.0) -> Scene:
    """At a wavelength of 1 m. A source is (azimuth°, elevation°, range), which may be inf."""
    places = [[np.radians(azimuth), np.radians(up), 1 / far] for azimuth, up, far in sources]
    levels = np.broadcast_to(snr_db, len(places))
    emitters = [
        Emitter(Route(np.zeros(1), np.array([p])), s) for p, s in zip(places, levels, strict=True)
    ]
    return Scene(
        parse_preset(array).metres(1.0), SPEED_OF_LIGHT, 1e6, SPEED_OF_LIGHT, tuple(emitters)
    )


def at_snr(scene: Scene, snr_db: float) -> Scene:
    return replace(scene, emitters=tuple(replace(each, snr_db=snr_db) for each in scene.emitters))


def draw(scene: Scene, seed: int, snapshots: int = SNAPSHOTS) -> Complexes:
    return Renderer(replace(scene, seed=seed)).samples(0, snapshots)


def draws(scene: Scene, trials: int, snapshots: int = SNAPSHOTS) -> Complexes:
    return draw(scene, 0, trials * snapshots).reshape(trials, snapshots, -1)


def solve(samples: Complexes, scene: Scene, **options: Any) -> Result:
    return locate(samples, scene.positions_m, scene.carrier_hz, **options)


def detections(trials: Complexes, scene: Scene, **options: Any) -> list[Sequence[Detection]]:
    results = locate(trials, scene.positions_m, scene.carrier_hz, **options)
    return [result.detections for result in cast(list[Result], results)]


def named(method: str, refine: bool = False) -> Estimator:
    """Told the count, as the textbook methods expect."""
    options = {"method": method, "refine": refine}
    return lambda trials, scene: detections(trials, scene, sources=len(scene.emitters), **options)


def unknowns(scene: Scene) -> Mask:
    """The bound knows a far source's range and a level one's elevation: the harder test."""
    return (scene.places() != 0) | [True, False, False]


def bound(scene: Scene) -> Reals:
    levels = np.array([10 ** (each.snr_db / 20) for each in scene.emitters])
    mixing = scene.correlation + (1 - scene.correlation) * np.eye(len(levels))
    powers = (mixing * np.outer(levels, levels)).astype(complex)
    return cramer_rao_std(
        Response(scene.positions_m, scene.wavelength_m),
        1.0,
        scene.places(),
        powers,
        SNAPSHOTS,
        unknowns(scene),
    )


@dataclass(frozen=True)
class Score:
    rmse: Reals  # (K, 3), of places; a source that was missed takes the nearest detection
    ratios: Reals  # to the bound; NaN where nothing is estimated
    coverage: float  # of the 95% error bars
    right_count: float

    def worst(self, ranges: bool = False) -> float:
        part = self.ratios[:, INVERSE_RANGE] if ranges else self.ratios[:, :INVERSE_RANGE]
        return float(np.fmax.reduce(part, axis=None))


def score(scene: Scene, estimator: Estimator, trials: int) -> Score:
    truth, unknown = scene.places(), unknowns(scene)
    errors, covered, counts = [], [], []
    for found in estimator(draws(scene, trials), scene):
        rows = np.array([_as_row(each) for each in found] or [[0.0] * 6])
        scale = [1, 1, scene.wavelength_m]
        distances = (np.abs(truth[:, None] - rows[:, :3]) * scale).sum(axis=2)
        matches = distances.argmin(axis=1)
        sources, chosen = linear_sum_assignment(distances)
        matches[sources] = chosen
        errors.append(rows[matches, :3] - truth)
        covered.append((np.abs(errors[-1]) < 1.96 * rows[matches, 3:])[unknown])
        counts.append(len(found))
    rmse = np.sqrt(np.mean(np.square(errors), axis=0))
    ratios = rmse / np.where(unknown, bound(scene), np.nan)
    return Score(rmse, ratios, float(np.mean(covered)), counts.count(len(truth)) / trials)


def azimuth_rms_deg(deviations: Reals) -> float:
    return float(np.degrees(np.sqrt(np.mean(deviations[:, AZIMUTH] ** 2))))


def _as_row(found: Detection) -> list[float]:
    inverse = 1 / found.range_m if found.range_m else 0.0
    place = [np.radians(found.azimuth_deg), np.radians(found.elevation_deg or 0), inverse]
    spreads = np.radians([found.azimuth_std_deg or 0, found.elevation_std_deg or 0])
    return [*place, *spreads, (found.range_std_m or 0) * inverse**2]
