"""The Monte Carlo study. It writes the tables and pictures of docs/accuracy.md.

    python -m scripts.studies.accuracy [PART...] [--trials 200] [--docs FOLDER]

The parts are ideal, imperfect, methods, pictures and recordings. The last needs
ARRAYLOC_RECORDINGS. The study needs the `benchmark` extra, and exits
non-zero if a target is missed.
"""

import argparse
import math
import os
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from doa_py import algorithm, arrays
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from pipeline import Detection
from pipeline.estimation.grid.peaks import highest_peaks
from pipeline.model.types import Complexes
from scripts.studies import accuracy_imperfect, accuracy_recordings, accuracy_targets
from scripts.studies import accuracy_plots as plots
from scripts.studies.accuracy_trials import Estimator, at_snr, azimuth_rms_deg, bound, named, score
from scripts.targets import Row, markdown, target_table
from sources.simulator import load_scene
from sources.simulator.scene import Scene

Item = TypeVar("Item")

_SNRS_DB = (-20, -15, -10, -5, 0, 10, 20)
_PEER_GRID_DEG = np.arange(-50, 50, 0.01) + 0.003  # off the true angles, which would flatter it
_FAR = ("auto", "music", "esprit", "generalized-esprit")
_MORE_FAR = ("root-music", "bartlett", "capon", "linear-prediction")
_PARTS = ("ideal", "imperfect", "methods", "pictures", "recordings")
_DECOUPLED = ("modified-music", "symmetric-esprit")


def peer(method: str) -> Estimator:
    """doa_py, whose phases have the opposite sign and whose wavelength at 300 MHz is 1 m."""

    def estimate(samples: Complexes, scene: Scene) -> list[Detection]:
        count, line = len(scene.emitters), arrays.UniformLinearArray(samples.shape[1], 0.5)
        if method == "esprit":
            angles = algorithm.esprit(samples.T, count, line, 3e8)
        else:
            heights = algorithm.music(samples.T, count, line, 3e8, _PEER_GRID_DEG)
            angles = _PEER_GRID_DEG[highest_peaks(heights, count)]
        return [Detection(-angle, None, None, None, None, None, None) for angle in angles]

    return lambda trials, scene: [estimate(samples, scene) for samples in trials]


def far_methods(names: Sequence[str] = _FAR) -> dict[str, Estimator]:
    ours = {name: named(name) for name in names}
    return ours | {f"doa_py {name}": peer(name) for name in ("music", "esprit")}


def near_methods() -> dict[str, Estimator]:
    plain = {name: named(name) for name in ("auto", "music-2d", *_DECOUPLED)}
    return plain | {f"{name} --refine": named(name, refine=True) for name in _DECOUPLED}


def decoupled_methods() -> dict[str, Estimator]:
    return {name: each for name, each in near_methods().items() if name.startswith(_DECOUPLED)}


def shown(items: Iterable[Item], title: str) -> Iterable[Item]:
    return track(list(items), title.ljust(24), console=Console(stderr=True))


def method_table(scenes: dict[str, Scene], methods: dict[str, Estimator], trials: int) -> str:
    def cell(scene: Scene, estimator: Estimator) -> str:
        result = score(scene, estimator, trials)
        ratios = result.worst(), result.worst(ranges=True)
        return " / ".join(f"{r:.{2 if r < 10 else 0}f}" for r in ratios if not math.isnan(r))

    rows = [
        [f"`{name}`", *(cell(scene, estimator) for scene in scenes.values())]
        for name, estimator in shown(methods.items(), "Methods")
    ]
    return markdown(["Method", *scenes], rows)


def curves(scene: Scene, methods: dict[str, Estimator], trials: int) -> dict[str, Sequence[float]]:
    scenes = [at_snr(scene, snr_db) for snr_db in _SNRS_DB]
    return {"bound": [azimuth_rms_deg(bound(each)) for each in scenes]} | {
        name: [azimuth_rms_deg(score(each, estimator, trials).rmse) for each in scenes]
        for name, estimator in shown(methods.items(), "Against SNR")
    }


def imperfect_rows(trials: int) -> list[Row]:
    rows = []
    for name, (case, needed) in shown(accuracy_imperfect.CASES.items(), "Imperfect arrays"):
        rate = accuracy_imperfect.success_rate(case, trials)
        rows.append(Row(name, f"{rate:.1%}", f"{needed:.0%}", rate >= needed))
    return rows


def method_tables(trials: int) -> dict[str, str]:
    far = {name: load_scene(name) for name in ("far-four", "far-close")}
    near = {name: load_scene(name) for name in ("near-four", "near-five", "near-correlated")}
    fresnel = {name: replace(scene, wavefront="fresnel") for name, scene in near.items()}
    return {
        "far": method_table(far, far_methods((*_FAR, *_MORE_FAR)), trials),
        "spherical": method_table(
            {"near-grid": load_scene("near-grid")} | near,
            near_methods() | {"sparse": named("sparse")},
            trials,
        ),
        "fresnel": method_table(fresnel, decoupled_methods(), trials),
    }


def save_pictures(trials: int, folder: Path) -> None:
    far, near = load_scene("far-four"), load_scene("near-four")
    fresnel = replace(near, wavefront="fresnel")
    panels = {
        "far-four": curves(far, far_methods(), trials),
        "near-four": curves(near, near_methods(), trials),
        "near-four, Fresnel waves": curves(fresnel, decoupled_methods(), trials),
    }
    plots.save_curves(folder / "accuracy-snr.png", _SNRS_DB, panels)
    plots.save_spectra(folder / "accuracy-spectra.png")


def study(parts: Sequence[str], trials: int, docs: Path) -> bool:
    rows: dict[str, list[Row]] = {}
    if "ideal" in parts:
        rows["ideal"] = [case() for case in shown(accuracy_targets.cases(trials), "Ideal arrays")]
    if "imperfect" in parts:
        rows["imperfect"] = imperfect_rows(trials)
    tables = {name: target_table(each) for name, each in rows.items()}
    if "methods" in parts:
        tables |= method_tables(max(trials // 2, 1))
    if "pictures" in parts:
        save_pictures(trials // 4 + 1, docs / "images")
    if "recordings" in parts and (folder := os.environ.get("ARRAYLOC_RECORDINGS")):
        tables["recordings"] = accuracy_recordings.table(Path(folder))
    page = docs / "accuracy.md"
    text = page.read_text()
    for name, table in tables.items():
        print(table, end="\n\n")
        figures = table.partition("\n\n")[0] + "\n"
        text = re.sub(rf"(?<=<!-- {name} -->\n)(\|.*\n)*", figures, text, count=1)
    page.write_text(text)
    return all(row.met for each in rows.values() for row in each)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--trials", type=int, default=200, help="for each row (default: 200)")
    parser.add_argument(
        "--docs", type=Path, default=Path(__file__).parents[2] / "docs", help="where accuracy.md is"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(_PARTS):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(_PARTS)}")
    with threadpool_limits(1):
        sys.exit(not study(arguments.parts or _PARTS, arguments.trials, arguments.docs))


if __name__ == "__main__":
    main()
