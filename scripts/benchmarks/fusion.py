"""Speed and memory of `arrayloc fuse`. It exits non-zero if a target is missed.

python -m scripts.benchmarks.fusion
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from pipeline.model.pose import Pose
from pipeline.records import Detection, Estimate, Track, utc_text
from scripts.studies import fusion_scenes as scenes
from scripts.targets import Row, report

_ERROR_DEG = 0.5


def write_log(
    path: Path,
    places: Sequence[scenes.Place],
    emitters: Sequence[scenes.Place],
    rate_hz: float,
    spacing_hz: float,
) -> Path:
    """An estimate from each place in turn, with a track and a detection of each emitter."""
    random = np.random.default_rng(list(path.name.encode()))
    with path.open("w") as file:
        for seq, (east_m, north_m) in enumerate(places):
            detections, tracks = [], []
            for index, emitter in enumerate(emitters):
                bearing = scenes.bearing_deg((east_m, north_m), emitter)
                bearing += _ERROR_DEG * random.standard_normal()
                seen: Any = -bearing, _ERROR_DEG, None, None, None, None, 10.0
                band: Any = 433e6 + spacing_hz * index, 10e3, bearing % 360
                motion: Any = 0.0, None, None, None, None, None, seq / rate_hz, False
                detections.append(Detection(*seen, *band))
                tracks.append(Track(index, *seen, *motion, *band))
            time_s, pose = seq / rate_hz, Pose(east_m=east_m, north_m=north_m, heading_deg=0.0)
            found = tuple(detections), tuple(tracks), ()
            estimate = Estimate(
                path.stem, seq, 0, 0, time_s, *found, utc_text(1.7e9 + time_s), pose=pose
            )
            print(json.dumps(estimate.message()), file=file)
    return path


def run_fuse(logs: Sequence[Path]) -> tuple[float, float, int]:
    """CPU seconds of all processes, the peak of their memory in MB, and the number of ids."""
    out = logs[0].with_name("fixes.jsonl")
    words = [sys.executable, "-m", "pipeline.app", "fuse", *logs, "--out", out, "--overwrite"]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    peaks: dict[int, int] = {}
    quiet = subprocess.DEVNULL
    with psutil.Popen([*map(str, words)], stdout=quiet, stderr=quiet) as process:
        while process.poll() is None:
            try:
                for one in (process, *process.children()):
                    peaks[one.pid] = max(peaks.get(one.pid, 0), one.memory_info().rss)
            except psutil.Error:
                pass  # It has just ended.
            time.sleep(0.1)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    with out.open() as file:
        ids = {json.loads(line)["id"] for line in file}
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return cpu_s, sum(peaks.values()) / 1e6, len(ids)


def speed(folder: Path, name: str, spacing_hz: float, duration_s: int = 30) -> Row:
    emitters = np.random.default_rng(0).uniform(-600, 600, (20, 2)).tolist()
    logs = [
        write_log(folder / f"s{number}.jsonl", [place] * 25 * duration_s, emitters, 25, spacing_hz)
        for number, place in enumerate(scenes.ring(10))
    ]
    cpu_s, _, ids = run_fuse(logs)
    case = f"10 stations × 20 tracks × 25 estimates/s, {name}"
    return Row(case, f"{cpu_s / duration_s:.2f} cores, {ids} ids", "≤ 1 core", cpu_s <= duration_s)


def memory(folder: Path, name: str, is_moving: bool) -> Row:
    peaks, emitters = [], [(-300.0, 200.0), (250.0, -100.0)]
    for count in (720, 7200):  # at two estimates a second
        laps = np.resize(scenes.ring(1000), (count, 2)).tolist()
        routes = [laps] if is_moving else [[place] * count for place in scenes.TRIANGLE]
        logs = [
            write_log(folder / f"m{n}.jsonl", one, emitters, 2, 0) for n, one in enumerate(routes)
        ]
        peaks.append(run_fuse(logs)[1])
    short, long = peaks
    measured = f"{long:.0f} MB against {short:.0f} MB"
    return Row(f"an hour against six minutes, {name}", measured, "≤ 1.05 ×", long <= 1.05 * short)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield speed(folder, "on 20 frequencies", 25e3)
        yield speed(folder, "on one frequency", 0.0)
        yield memory(folder, "three stations", is_moving=False)
        yield memory(folder, "one moving array", is_moving=True)


if __name__ == "__main__":
    report(rows())
