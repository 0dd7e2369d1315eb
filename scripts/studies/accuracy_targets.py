"""The targets for `auto`, from a cold start and with automatic counting."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from scripts.studies.accuracy_trials import detections, draw, score, solve, still_scene
from scripts.targets import Row
from sources.simulator import load_scene
from sources.simulator.scene import Scene

FAR = math.inf
_FOUR = [(azimuth, 0, FAR) for azimuth in (-45, 0, 30, 45)]
_LINES = ("ula:16:0.5wl", "ula:32:0.5wl", "ula:51:0.25wl", "ula:64:0.5wl")


def cases(trials: int) -> list[Callable[[], Row]]:
    references = [
        (name, c)
        for name in ("far-four", "near-grid", "near-four", "near-five")
        for c in (0, 0.9, 1)
    ]
    scenes = {
        f"{name}, correlation {correlation}": replace(load_scene(name), correlation=correlation)
        for name, correlation in [*references, ("far-close", 0)]
    }
    others = {
        "Two at 20°, 20 λ and 60 λ from 64 antennas": still_scene(
            "ula:64:0.5wl", [(20, 0, 20), (20, 0, 60)]
        ),
        "Two around a circle of 5": still_scene("uca:5:0.4wl", [(40, 30, FAR), (-130, 20, FAR)]),
        "Two at 6 λ and 8 λ from 8×8": still_scene("upa:8x8:0.5wl", [(20, 10, 6), (-30, -25, 8)]),
    }
    erring = replace(
        still_scene("ula:16:0.5wl", _FOUR[::2], 30), gain_error_db=0.5, phase_error_deg=5
    )
    counted = [
        ("4 sources at -12 dB, 50 antennas", still_scene("ula:50:0.5wl", _FOUR, -12), 100, 0.95),
        ("4 sources, 64 antennas, 32 snapshots", still_scene("ula:64:0.5wl", _FOUR), 32, 0.95),
        (
            "4 coherent sources, 16 antennas",
            replace(still_scene("ula:16:0.5wl", _FOUR), correlation=1),
            100,
            0.95,
        ),
        (
            "sources at 30 and 0 dB, 16 antennas",
            still_scene("ula:16:0.5wl", _FOUR[::2], [30, 0]),
            100,
            0.95,
        ),
        ("2 sources at 30 dB with 5° and 0.5 dB errors, 16 antennas", erring, 100, 0.9),
    ]
    return [
        *(partial(_at_bound, name, scene, 1.15, trials) for name, scene in scenes.items()),
        *(partial(_at_bound, name, scene, 1.3, trials) for name, scene in others.items()),
        partial(_random_scenes, 2 * trials),
        *(partial(_count, *case, trials) for case in counted),
        *(partial(_noise, spread_db, 4 * trials) for spread_db in (0, 3)),
    ]


def _at_bound(name: str, scene: Scene, limit: float, trials: int) -> Row:
    result = score(scene, detections, trials)
    angle, distance = result.worst(), result.worst(ranges=True)
    in_range = "" if math.isnan(distance) else f", range {distance:.2f} ×"
    return Row(
        name,
        f"angle {angle:.2f} ×{in_range}; bars cover {result.coverage:.1%}",
        f"{limit} ×; 92–98%",
        angle <= limit and not distance > limit and 0.92 <= result.coverage <= 0.98,
    )


def _random_scenes(trials: int) -> Row:
    lost = 0
    for seed in range(trials):
        rng, array = np.random.default_rng(seed), _LINES[seed % len(_LINES)]
        _, elements, spacing = array.removesuffix("wl").split(":")
        aperture, count = int(elements) * float(spacing), rng.integers(1, 6)
        gaps = 1.5 / aperture * np.arange(count)
        sines = np.sort(rng.uniform(-0.87, 0.87 - gaps[-1], count)) + gaps
        ranges = np.where(rng.random(count) < 0.4, FAR, aperture * 2 ** rng.uniform(-1, 3, count))
        places = np.column_stack([np.degrees(np.arcsin(sines)), 0 * sines, ranges]).tolist()
        scene = replace(still_scene(array, places), correlation=rng.choice([0, 0.9, 1]))
        found = np.sin(
            np.radians([each.azimuth_deg for each in solve(draw(scene, seed), scene).detections])
        )
        misses = np.abs(sines[:, None] - found).min(axis=1, initial=2)
        lost += bool(misses.max() > 0.25 / aperture)
    return Row(
        f"{trials:,} random scenes",
        f"{lost} with a source lost or merged",
        "1%",
        lost <= trials / 100,
    )


def _count(name: str, scene: Scene, snapshots: int, needed: float, trials: int) -> Row:
    counts = [
        len(found)
        for found in detections(
            np.array([draw(scene, seed, snapshots) for seed in range(trials)]), scene
        )
    ]
    right = counts.count(len(scene.emitters)) / trials
    return Row(f"Count: {name}", f"right in {right:.1%}", f"{needed:.0%}", right >= needed)


def _noise(spread_db: float, trials: int) -> Row:
    scenes, false = [still_scene(array, []) for array in ("uca:5:0.4wl", *_LINES)], 0
    for seed in range(trials):
        rng, scene = np.random.default_rng(seed), scenes[seed % len(scenes)]
        levels = 10 ** (rng.uniform(-spread_db, spread_db, len(scene.positions_m)) / 20)
        false += bool(solve(draw(scene, seed, rng.choice([100, 2000])) * levels, scene).detections)
    name = "Noise alone" + f", channel powers within ±{spread_db} dB" * bool(spread_db)
    return Row(name, f"{false} of {trials:,} windows with a detection", "1%", false <= trials / 100)
