"""The Monte Carlo study. It writes the tables and pictures of docs/accuracy.md.

    python -m scripts.studies.accuracy [--trials 500] [--docs FOLDER]

It needs the `benchmark` extra and about ten minutes, and exits non-zero if a target is missed.
"""

import argparse
import math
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
from scripts.studies import accuracy_plots as plots
from scripts.studies import accuracy_targets
from scripts.studies.accuracy_trials import Estimator, at_snr, azimuth_rms_deg, bound, named, score
from scripts.targets import markdown, target_table
from sources.simulator import load_scene
from sources.simulator.scene import Scene

Item = TypeVar("Item")

_SNRS_DB = (-20, -15, -10, -5, 0, 10, 20)
_PEER_GRID_DEG = np.arange(-50, 50, 0.01) + 0.003  # off the true angles, which would flatter it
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

    return estimate


def far_methods() -> dict[str, Estimator]:
    ours = {name: named(name) for name in ("auto", "music", "esprit", "generalized-esprit")}
    return ours | {f"doa_py {name}": peer(name) for name in ("music", "esprit")}


def near_methods() -> dict[str, Estimator]:
    plain = {name: named(name) for name in ("auto", "music-2d", *_DECOUPLED)}
    return plain | {f"{name} --refine": named(name, refine=True) for name in _DECOUPLED}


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


def study(trials: int, docs: Path) -> bool:
    rows = [case() for case in shown(accuracy_targets.cases(trials), "Targets")]
    far = {name: load_scene(name) for name in ("far-four", "far-close")}
    near = {name: load_scene(name) for name in ("near-four", "near-five", "near-correlated")}
    fresnel = {name: replace(scene, wavefront="fresnel") for name, scene in near.items()}
    decoupled = {name: each for name, each in near_methods().items() if name.startswith(_DECOUPLED)}
    fewer = max(trials // 5, 1)
    tables = {
        "targets": target_table(rows),
        "far": method_table(far, far_methods(), fewer),
        "spherical": method_table(
            {"near-grid": load_scene("near-grid")} | near, near_methods(), fewer
        ),
        "fresnel": method_table(fresnel, decoupled, fewer),
    }
    panels = {
        "far-four": curves(far["far-four"], far_methods(), fewer // 2 + 1),
        "near-four": curves(near["near-four"], near_methods(), fewer // 2 + 1),
        "near-four, Fresnel waves": curves(fresnel["near-four"], decoupled, fewer // 2 + 1),
    }
    plots.save_curves(docs / "images" / "accuracy-snr.png", _SNRS_DB, panels)
    plots.save_spectra(docs / "images" / "accuracy-spectra.png")
    page = docs / "accuracy.md"
    text = page.read_text()
    for name, table in tables.items():
        text = re.sub(rf"(?<=<!-- {name} -->\n)(\|.*\n)*", table + "\n", text, count=1)
    page.write_text(text)
    print(tables["targets"])
    return all(row.met for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=500, help="for each target (default: 500)")
    parser.add_argument(
        "--docs", type=Path, default=Path(__file__).parents[2] / "docs", help="where accuracy.md is"
    )
    arguments = parser.parse_args()
    with threadpool_limits(1):
        sys.exit(not study(arguments.trials, arguments.docs))


if __name__ == "__main__":
    main()
