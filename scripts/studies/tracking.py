"""Score the tracker on its hard cases, and against Stone Soup on the default scene's detections.

python -m scripts.studies.tracking [--seconds 30] [--runs 20] [--noise-windows 30000]
"""

import argparse
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import track as progress
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

from pipeline.errors import import_extra
from pipeline.estimation.results import Measurement
from pipeline.model.types import Reals
from pipeline.records import Detection, Track, TruePosition
from pipeline.step.detector import Detector, Finding
from pipeline.step.settings import StepSettings
from pipeline.tracking.settings import TrackerSettings
from pipeline.tracking.tracker import Tracker
from scripts.studies import tracking_cases as cases
from sources import SourceOptions
from sources.simulator import open_scene

# Distance is taken over azimuth and inverse range, weighted so that their errors count alike.
DEGREES_PER_INVERSE_METRE = 20.0
OSPA_CUTOFF_DEG = 1.0
# Stone Soup is given the benefit of a search over its process noise, in degrees²/s³.
PROCESS_NOISES = (0.01, 0.1, 1.0)

Reports = Sequence[tuple[object, Detection | Track]]  # each with its id, if it has one


class Score(NamedTuple):
    azimuth_rmse_deg: float
    range_rmse_m: float
    azimuth_coverage: float
    range_coverage: float
    ospa_deg: float
    id_switches: int


def score(windows: Sequence[Reports], truths: Sequence[Sequence[TruePosition]]) -> Score:
    """OSPA is of order 1. An id switch is a true source whose nearest track has a new id."""
    azimuths, ranges, ospa, switches = [], [], [], 0
    followers: dict[int, object] = {}
    for reports, truth in zip(windows, truths, strict=True):
        gaps = _points([report for _, report in reports])[:, None] - _points(truth)
        distances = np.minimum(np.linalg.norm(gaps, axis=2), OSPA_CUTOFF_DEG)
        rows, columns = linear_sum_assignment(distances)
        unpaired = abs(len(reports) - len(truth))
        ospa.append(
            (distances[rows, columns].sum() + OSPA_CUTOFF_DEG * unpaired) / max(1, *distances.shape)
        )
        for row, column in zip(rows, columns, strict=True):
            (name, report), source = reports[row], truth[column]
            if distances[row, column] == OSPA_CUTOFF_DEG:
                continue
            switches += followers.setdefault(source.id, name) != name
            followers[source.id] = name
            azimuths.append((report.azimuth_deg - source.azimuth_deg, report.azimuth_std_deg))
            if report.range_m and source.range_m:
                ranges.append((report.range_m - source.range_m, report.range_std_m))
        # A source that has been away may come back under a new id.
        followers = {source.id: followers[source.id] for source in truth if source.id in followers}
    pairs = np.transpose(azimuths), np.transpose(ranges)
    azimuth_rmse, range_rmse = (math.sqrt(np.mean(errors**2)) for errors, _ in pairs)
    azimuth_cover, range_cover = (
        float(np.mean(abs(errors) < 1.96 * bars)) for errors, bars in pairs
    )
    return Score(
        azimuth_rmse, range_rmse, azimuth_cover, range_cover, float(np.mean(ospa)), switches
    )


def _points(things: Sequence[Detection | Track | TruePosition]) -> Reals:
    rows = [(t.azimuth_deg, DEGREES_PER_INVERSE_METRE / (t.range_m or math.inf)) for t in things]
    return np.reshape(rows, (-1, 2))


def arrayloc_tracks(findings: Sequence[Finding], rate_hz: float) -> Iterator[Reports]:
    tracker = Tracker(TrackerSettings())
    for found in findings:
        start_s, end_s = found.start_sample / rate_hz, found.end_sample / rate_hz
        tracks = tracker.step(found.measurements, (start_s + end_s) / 2, end_s - start_s)
        yield [(track.id, track) for track in tracks]


def stone_soup_tracks(
    findings: Sequence[Finding], rate_hz: float, process_noise: float
) -> Iterator[Reports]:
    """Global nearest neighbour on a constant-velocity Kalman filter, in azimuth and inverse range.

    It gets each detection's covariance, and arrayloc's times to confirm and to coast.
    """
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.deleter.time import UpdateTimeDeleter, UpdateTimeStepsDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import MultiMeasurementInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition import linear
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.detection import Detection as SoupDetection
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import KalmanUpdater

    scale = np.array([math.degrees(1), DEGREES_PER_INVERSE_METRE])
    used = [0, 2]  # azimuth and inverse range in a place, and the positions in Stone Soup's state

    def scan(finding: Finding) -> tuple[datetime, set[SoupDetection]]:
        when = datetime(2000, 1, 1) + timedelta(seconds=finding.end_sample / rate_hz)
        return when, {
            SoupDetection(
                scale * found.place[used],
                timestamp=when,
                measurement_model=LinearGaussian(
                    4, used, np.outer(scale, scale) * found.covariance[np.ix_(used, used)]
                ),
            )
            for found in finding.measurements
        }

    def report(state: GaussianState) -> Detection:
        azimuth, inverse_range = np.ravel(state.mean)[used] / scale
        azimuth_variance, range_variance = np.diagonal(state.covar)[used] / scale**2
        variances = np.diag([azimuth_variance, math.inf, range_variance])
        return Measurement(np.array([azimuth, 0, inverse_range]), variances, None).detection()

    motion = linear.CombinedLinearGaussianTransitionModel(
        [linear.ConstantVelocity(process_noise)] * 2
    )
    updater = KalmanUpdater(LinearGaussian(4, used, np.eye(2)), force_symmetric_covariance=True)
    associator = GNNWith2DAssignment(
        DistanceHypothesiser(KalmanPredictor(motion), updater, Mahalanobis(), missed_distance=5)
    )
    initiator = MultiMeasurementInitiator(
        prior_state=GaussianState(np.zeros(4), np.diag([0, 20.0**2, 0, 20.0**2])),
        deleter=UpdateTimeStepsDeleter(4),
        data_associator=associator,
        updater=updater,
        min_points=9,
    )
    tracker = MultiTargetTracker(
        initiator=initiator,
        deleter=UpdateTimeDeleter(timedelta(seconds=3)),
        detector=map(scan, findings),
        data_associator=associator,
        updater=updater,
    )
    for _, tracks in tracker:
        yield [(track.id, report(track.state)) for track in tracks]


def compare(seconds: float) -> None:
    source, detector = open_scene("default", SourceOptions()), Detector(StepSettings())
    rate_hz = source.scene.rate_hz
    findings = [
        f for frame in source.frames(0, round(seconds * rate_hz)) for f in detector.process(frame)
    ]
    truths = source.scene.truths(
        np.array([f.start_sample + f.end_sample for f in findings]) / 2 / rate_hz
    )
    contestants: dict[str, Iterator[Reports]] = {
        "detections": ([(None, m.detection()) for m in f.measurements] for f in findings),
        "arrayloc": arrayloc_tracks(findings, rate_hz),
        **{
            f"Stone Soup, q = {q:g}": stone_soup_tracks(findings, rate_hz, q)
            for q in PROCESS_NOISES
        },
    }
    print(f"The default scene, {len(findings)} windows in {seconds:g} s\n")
    print(
        "| | Azimuth RMSE | Range RMSE | In 95% bars: azimuth, range | OSPA | Id switches | Time |"
    )
    print("|---|---|---|---|---|---|---|")
    for name, reports in contestants.items():
        began = time.process_time()
        windows = list(reports)
        each_us = (time.process_time() - began) / len(windows) * 1e6
        result = score(windows, truths)
        tracked = f"{result.id_switches} | {each_us:.0f} µs" if name != "detections" else " | "
        print(
            f"| {name} | {result.azimuth_rmse_deg:.4f}° | {100 * result.range_rmse_m:.1f} cm | "
            f"{result.azimuth_coverage:.1%}, {result.range_coverage:.1%} | "
            f"{result.ospa_deg:.4f}° | {tracked} |",
            flush=True,
        )


def cost(tracks: int, windows: int = 300) -> float:
    """The seconds that one update takes in a scan, with each signal in a channel of its own."""
    random, tracker = np.random.default_rng(0), Tracker(TrackerSettings())
    std, places = 1e-3, random.uniform([-3, 0, 0], [3, 1, 1], (tracks, 3))
    scans = [
        [
            Measurement(place, std**2 * np.eye(3), 10.0, frequency_hz=25e3 * k, bandwidth_hz=12e3)
            for k, place in enumerate(random.normal(places, std))
        ]
        for _ in range(windows)
    ]
    began = time.process_time()
    for window, found in enumerate(scans):
        tracker.step(found, 0.04 * window, 0.04, scanned=True)
    return (time.process_time() - began) / windows


def hard_cases(runs: int, noise_windows: int) -> None:
    def seeds(name: str) -> Iterable[int]:
        console = Console(stderr=True)
        hidden = not console.is_terminal
        return progress(range(runs), name, console=console, transient=True, disable=hidden)

    print("\n| Case | Result |\n|---|---|")
    for seconds, contrast_db in ((3, 0), (3, 6), (10, 0)):
        name = f"crossing in {seconds} s, {contrast_db} dB apart"
        kept, merged_s = np.transpose(
            [cases.crossing(s, seconds, contrast_db) for s in seeds(name)]
        )
        merged = f"merged for {merged_s.mean():.1f} s"
        print(f"| {name}, {merged} | ids kept in {kept.sum():.0f} of {runs} |")
    for name, case in {
        "across ±180°": cases.one_id_across_180,
        "through the zenith": cases.one_id_overhead,
        "from far field to near": cases.one_id_from_far_to_near,
        "on 20% of the time, and a burst from elsewhere": cases.bursts_keep_their_ids,
        "two antennas, one source": cases.one_id_on_two_antennas,
        "5 ms every 0.5 s, by the third burst": cases.beacon_is_tracked_by_its_third_burst,
        "two radios 5° apart that take turns": cases.radios_take_turns,
        "one source and `--sources 2`": cases.a_count_too_high_makes_no_ghost,
    }.items():
        print(f"| {name} | right ids in {sum(map(case, seeds(name)))} of {runs} |")
    for kind, imperfect in (("perfect", False), ("imperfect", True)):
        name = f"on the horizon of a level, {kind} circle"
        covered = np.mean([cases.horizon_coverage(seed, imperfect) for seed in seeds(name)])
        print(f"| {name} | 95% elevation bars cover {covered:.0%} |")
    alarms, tracks = cases.noise(noise_windows)
    print(f"| {noise_windows:,} windows of noise | {alarms} with a detection, {tracks} tracks |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=30, help="of the default scene")
    parser.add_argument("--runs", type=int, default=20, help="of each hard case")
    parser.add_argument("--noise-windows", type=int, default=30_000)
    arguments = parser.parse_args()
    import_extra("stonesoup", "benchmark", "The comparison")
    with threadpool_limits(1):
        compare(arguments.seconds)
        hard_cases(arguments.runs, arguments.noise_windows)
        for tracks in (3, 20, 50):
            print(f"| an update of {tracks} tracks in a scan | {cost(tracks) * 1e3:.2f} ms |")


if __name__ == "__main__":
    main()
