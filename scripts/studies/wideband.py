"""Score the wideband fit against its bound, and against pyroomacoustics in rooms.

    python -m scripts.studies.wideband [line] [corners] [rooms] [moving] [noise] [--trials 20]

The rooms need the `benchmark` extra and the espeak-ng program.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import arrayloc
from pipeline.errors import import_extra
from pipeline.estimation.wideband.fringes import AMBIGUOUS, UNCALIBRATED
from pipeline.model.pose import wrap_degrees
from pipeline.model.types import Reals
from pipeline.records import Detection
from scripts.studies import wideband_scenes as scenes
from scripts.targets import markdown
from sources.simulator import Renderer, load_scene, scene_bound
from sources.simulator.scene import Scene

SNAPSHOTS = 16_384

Table = Iterator[Sequence[str]]  # the header, then the rows


def options_of(scene: Scene) -> dict[str, Any]:
    return {"rate": scene.rate_hz, "wave_speed": scene.wave_speed_m_s}


def locate(scene: Scene, **options: Any) -> arrayloc.Result:
    samples = Renderer(scene).samples(0, SNAPSHOTS)
    return arrayloc.locate(
        samples, scene.positions_m, scene.carrier_hz, **options_of(scene), **options
    )


def scored(scene: Scene, detections: Sequence[Detection]) -> Reals:
    """For each source, its errors in azimuth and range: over the bound, then over their bars."""
    rows = []
    for true in scene_bound(scene, SNAPSHOTS):
        found = min(
            detections, key=lambda one: abs(wrap_degrees(one.azimuth_deg - true.azimuth_deg))
        )
        turn = wrap_degrees(found.azimuth_deg - true.azimuth_deg)
        errors = np.array([turn, (found.range_m or np.inf) - (true.range_m or 0)])
        bars = [(one.azimuth_std_deg or 0, one.range_std_m or 0) for one in (true, found)]
        rows.append(errors / np.array(bars))
    return np.array(rows)


def summary(scores: Reals) -> list[str]:
    if not len(scores):
        return [""] * 3
    ratios = np.sqrt(np.mean(scores[:, 0] ** 2, axis=0))
    return [*(f"{ratio:.2f}" for ratio in ratios), f"{np.mean(np.abs(scores[:, 1]) < 1.96):.0%}"]


def line(trials: int) -> Table:
    yield "Band", "SNR", "Count right", "Angle / bound", "Range / bound", "95% bars cover"
    for index, (band, snr_db) in enumerate((b, s) for b in (0.2, 0.4) for s in (-20, 0, 20)):
        drawn = [scenes.line(index * trials + seed, band, snr_db) for seed in range(trials)]
        found = [locate(scene).detections for scene in drawn]
        scores = np.vstack(list(map(scored, drawn, found)))
        right = sum(len(detections) == 3 for detections in found)
        yield f"{band:.0%}", f"{snr_db} dB", f"{right} of {trials}", *summary(scores)


def corners(trials: int) -> Table:
    yield (
        "Phases",
        "SNR",
        "Flagged",
        "Wrong fringe, unflagged",
        "Angle / bound",
        "Range / bound",
        "95% bars cover",
    )
    for snr_db, error_deg in ((0, 0), (-10, 0), (0, 360)):
        drawn = [scenes.corners(seed, snr_db, error_deg) for seed in range(5 * trials)]
        results = [locate(scene, range_limits=(0, 30)) for scene in drawn]
        scores = np.vstack([scored(s, r.detections) for s, r in zip(drawn, results, strict=True)])
        flagged = np.array(
            [bool({AMBIGUOUS, UNCALIBRATED} & {*result.warnings}) for result in results]
        )
        wrong = np.sum(~flagged & (np.abs(scores[:, 0]).max(axis=1) > 6))
        counts = f"{flagged.sum()} of {len(drawn)}", str(wrong)
        shown = scores if error_deg else scores[~flagged]
        yield "random" if error_deg else "known", f"{snr_db} dB", *counts, *summary(shown)


def norm_music(samples: Reals, count: int) -> Reals:
    acoustics = import_extra("pyroomacoustics", "benchmark", "The study of rooms")
    spectra = acoustics.transform.stft.analysis(samples, 512, 256, acoustics.hann(512))
    circle = np.radians(np.arange(0, 360, 0.5))
    method = acoustics.doa.NormMUSIC(
        scenes.MICROPHONES_M.T[:2], scenes.AUDIO_HZ, 512, c=343.0, num_src=count, azimuth=circle
    )
    method.locate_sources(spectra.transpose(2, 1, 0), freq_range=[500.0, 7000.0])
    return np.degrees(method.azimuth_recon)


def misses_deg(found_deg: Sequence[float] | Reals, true_deg: Reals) -> Reals:
    """From each true azimuth to each one found, with a last column for none."""
    turns = (np.subtract.outer(true_deg, found_deg) + 180) % 360 - 180
    return np.column_stack([np.abs(turns), np.full(len(true_deg), 180)])


def rooms(trials: int) -> Table:
    yield (
        "RT60",
        "Talkers",
        "Count right",
        "Within 10°",
        "Median",
        "95% bars cover",
        "NormMUSIC, told the count",
    )
    for rt60_s in (0.3, 0.6):
        by_count = zip(*(scenes.room(seed, rt60_s) for seed in range(trials)), strict=True)
        for count, takes in enumerate(by_count, start=1):
            ours, theirs, covered, right = [], [], [], 0
            for samples, true_deg in takes:
                options = {"rate": scenes.AUDIO_HZ, "wave_speed": 343}
                found = arrayloc.locate(samples, scenes.MICROPHONES_M, None, **options).detections
                right += len(found) == count
                for misses in misses_deg([one.azimuth_deg for one in found], true_deg):
                    ours.append(misses.min())
                    if misses.min() < 10:
                        covered.append(
                            misses.min() < 1.96 * (found[misses.argmin()].azimuth_std_deg or 0)
                        )
                theirs += misses_deg(norm_music(samples, count), true_deg).min(axis=1).tolist()
            cells = [
                (f"{np.mean(np.less(e, 10)):.0%}", f"{np.median(e):.2f}°") for e in (ours, theirs)
            ]
            counts = str(count), f"{right} of {trials}"
            yield f"{rt60_s} s", *counts, *cells[0], f"{np.mean(covered):.0%}", ", ".join(cells[1])


def followed(scene: Scene, seconds: float, **options: Any) -> list[arrayloc.Estimate]:
    stream = arrayloc.Stream(scene.positions_m, scene.carrier_hz, **options_of(scene), **options)
    renderer, starts = Renderer(scene), range(0, round(seconds * scene.rate_hz), 8192)
    return [one for start in starts for one in stream.push(renderer.samples(start, start + 8192))]


def moving(trials: int) -> Table:
    yield "Scene", "Sources", "Ids", "Windows with the right count"
    crossing = [{"times": [0, 2], "azimuth_deg": ends} for ends in ([-20, 20], [20, -20])]
    walker = {"times": [0, 2], "x": [-8, 8], "y": 5}
    cases = {
        "`sim:wide`, 20 s": (load_scene("wide"), 20),
        "64 elements, crossing at 20° a second": (scenes.radio("ula:64:0.5wl", crossing, 0.2), 2),
        "four sensors, 8 wavelengths a second": (scenes.radio(scenes.CORNERS_M, [walker], 0.2), 2),
    }
    for name, (scene, seconds) in cases.items():
        estimates, count = followed(scene, seconds), len(scene.emitters)
        ids = {track.id for estimate in estimates for track in estimate.tracks}
        right = np.mean([len(estimate.detections) == count for estimate in estimates])
        yield name, str(count), str(len(ids)), f"{right:.0%}"


def noise(trials: int) -> Table:
    yield "Array", "Windows", "With a detection"
    arrays = {
        "circle of 5": "uca:5:0.4wl",
        "line of 16": "ula:16:0.5wl",
        "four sensors": scenes.CORNERS_M,
    }
    for name, array in arrays.items():
        scene = scenes.radio(array, [], 0.3, gain_error_db=1.0)
        seconds = 50 * trials * 4096 / scene.rate_hz
        estimates = followed(scene, seconds, wideband=True, window=4096, hop=4096)
        counts = Counter(bool(estimate.detections) for estimate in estimates)
        yield name, str(len(estimates)), str(counts[True])


STUDIES: dict[str, Callable[[int], Table]] = {
    study.__name__: study for study in (line, corners, rooms, moving, noise)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)} (default: all)")
    parser.add_argument("--trials", type=int, default=20, help="of each case")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()!r}")
    with threadpool_limits(1):
        for name in arguments.studies or STUDIES:
            header, *rows = STUDIES[name](arguments.trials)
            print(markdown(header, rows), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
