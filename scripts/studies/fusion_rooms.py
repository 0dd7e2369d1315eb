"""Fixes of an emitter under ceiling panels: in image-source rooms, and in a real one.

python -m scripts.studies.fusion_rooms [FOLDER OF THE BLUETOOTH PANELS' RECORDINGS]
"""

import csv
import sys
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

import arrayloc
from pipeline.fusion.bearings import Report
from pipeline.fusion.fix import Fix
from pipeline.model.pose import Pose
from pipeline.model.types import Complexes, Reals
from pipeline.parsing.quantities import SPEED_OF_LIGHT
from scripts.studies.fusion_scenes import SIGMAS_95, Place, error_m, fuse, sigmas
from scripts.targets import markdown

_CARRIER_HZ = 3e9
_WAVELENGTH_M = SPEED_OF_LIGHT / _CARRIER_HZ
_TICKS_M = (np.arange(4) - 1.5) * _WAVELENGTH_M / 2
_PANEL_M = np.array([(x, y, 0.0) for x, y in product(_TICKS_M, _TICKS_M)])
_SNAPSHOTS, _SNR_DB = 400, 20.0
_MOST_BOUNCES = 2
_REFLECTION = 0.3, 0.7  # of the amplitude: from plasterboard to concrete at a slant
_GAIN_ERROR, _PHASE_ERROR_RAD = 0.07, 0.02  # RMS of channels within ±1 dB and ±2°
_HOPPED_SHARE = 0.03  # of the carrier
_HEADER = "Median error", "Nine in ten", "Worst", "In the ellipse", "No fix", "Further fixes"


def _images(size_m: Reals, emitter_m: Reals, walls: Reals) -> tuple[Reals, Reals]:
    """The emitter and its images (P, 3), and what each keeps of its amplitude.

    `walls` (3, 2) is what the low and the high wall on each axis reflect.
    """
    axes = [
        [(at, 1.0, 0), (-at, low, 1), (2 * size - at, high, 1)]
        + [(at + side * 2 * size, low * high, 2) for side in (-1, 1)]
        for at, size, (low, high) in zip(emitter_m, size_m, walls, strict=True)
    ]
    points, shares, bounces = np.array(list(product(*axes))).transpose(2, 0, 1)
    kept = bounces.sum(axis=1) <= _MOST_BOUNCES
    return points[kept], shares[kept].prod(axis=1)


def _receive(
    random: np.random.Generator, panel_m: Reals, points_m: Reals, shares: Reals, hops: bool
) -> Complexes:
    """A panel hears only what lies below it, and least along its own plane."""
    offsets_m = points_m - panel_m
    paths_m = np.linalg.norm(offsets_m[:, None] - _PANEL_M, axis=2)
    downward = np.maximum(-offsets_m[:, 2:], 0) / paths_m
    amplitudes = shares[:, None] * np.sqrt(downward) / paths_m
    amplitudes *= 10 ** (_SNR_DB / 20) / amplitudes[0].mean()
    cycles_m = (1 + hops * _HOPPED_SHARE * np.linspace(-0.5, 0.5, 20)) / _WAVELENGTH_M
    waves = (amplitudes * np.exp(-2j * np.pi * cycles_m[:, None, None] * paths_m)).sum(axis=1)
    gains, phases = random.standard_normal((2, len(_PANEL_M)))
    waves *= np.exp(_GAIN_ERROR * gains + 1j * _PHASE_ERROR_RAD * phases)
    draws = random.standard_normal((_SNAPSHOTS, 1 + len(_PANEL_M), 2)).view(complex)[..., 0]
    return (draws[:, :1] * np.resize(waves, (_SNAPSHOTS, len(_PANEL_M))) + draws[:, 1:]) / 2**0.5


def _report(name: str, samples: Complexes, array: Reals | Path, hz: float, at_m: Reals) -> Report:
    result = arrayloc.locate(samples, array, hz, elevation_limits=(-90, 0))
    east_m, north_m, up_m = at_m.tolist()
    pose = Pose(east_m=east_m, north_m=north_m, up_m=up_m, heading_deg=90.0)
    return Report(name, 0.0, 0.0, pose, (), [*map(vars, result.detections)])


def room(seed: int, panels: int, hops: bool) -> tuple[list[Report], Reals]:
    """One report from each panel, and the emitter's place. One that `hops` decorrelates echoes."""
    random = np.random.default_rng(seed)
    size_m = random.uniform([5, 5, 2.6], [14, 14, 5])
    emitter_m = np.append(random.uniform(0.1, 0.9, 2) * size_m[:2], random.uniform(0.5, 1.6))
    points_m, shares = _images(size_m, emitter_m, -random.uniform(*_REFLECTION, (3, 2)))
    reports = []
    for number, turn in enumerate(2 * np.pi * (np.arange(panels) + random.random()) / panels):
        spot = 0.5 + random.uniform(0.25, 0.42) * np.array([np.cos(turn), np.sin(turn)])
        panel_m = np.append(spot * size_m[:2], size_m[2] - 0.1)
        samples = _receive(random, panel_m, points_m, shares, hops)
        reports.append(_report(str(number), samples, _PANEL_M, _CARRIER_HZ, panel_m))
    return reports, emitter_m


def panel_fixes(folder: Path, points: Sequence[str] | None = None) -> list[tuple[list[Fix], Place]]:
    """The fixes of a Bluetooth tag under five panels, and its surveyed place, at each point."""

    def places(name: str) -> dict[str, list[float]]:
        _, *rows = csv.reader((folder / name).read_text().splitlines())
        return {row[0]: [float(cell) for cell in row[1:]] for row in rows}

    results: list[tuple[list[Fix], Place]] = []
    for point in points or places("truth.csv"):
        reports = []
        for panel, panel_m in places("panels.csv").items():
            samples, array = np.load(folder / f"{point}-panel{panel}.npy"), f"panel{panel}.csv"
            reports.append(_report(panel, samples, folder / array, 2.44e9, np.array(panel_m)))
        results.append((fuse(reports), places("truth.csv")[point][:2]))
    return results


def _cells(results: Sequence[tuple[list[Fix], Place]]) -> list[str]:
    """Of each point's first fix."""
    firsts = [(fixes[0], place) for fixes, place in results if fixes]
    errors = np.quantile([error_m(*first) for first in firsts], [0.5, 0.9, 1])
    inside = sum(sigmas(*first) < SIGMAS_95 for first in firsts)
    counts = len(results) - len(firsts), sum(len(fixes) > 1 for fixes, _ in results)
    return [
        *(f"{error:.2f} m" for error in errors),
        f"{inside} of {len(firsts)}",
        *(f"{count} of {len(results)}" for count in counts),
    ]


def indoor_table(folder: Path | None, rooms: int = 30) -> str:
    rows = []
    for hops, panels in product((False, True), (3, 5)):
        drawn = (room(seed, panels, hops) for seed in range(rooms))
        results = [(fuse(reports), place_m[:2].tolist()) for reports, place_m in drawn]
        name = f"{panels} simulated panels, {'hopping' if hops else 'one frequency'}"
        rows.append([name, *_cells(results)])
    if folder:
        rows.append(["5 real panels", *_cells(panel_fixes(folder))])
    return markdown(("Indoors", *_HEADER), rows)


if __name__ == "__main__":
    print(indoor_table(Path(sys.argv[1]) if sys.argv[1:] else None))
