"""The two ends of the size range: many small problems, and one very large one."""

import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import arrayloc
from pipeline.estimation.settings import EstimatorSettings
from pipeline.limits import usual_snapshots
from pipeline.parsing.quantities import Span
from pipeline.step.detector import Detector
from pipeline.step.frame import Frame
from pipeline.step.settings import StepSettings
from scripts.benchmarks import baselines
from scripts.benchmarks.updates import HOP, WINDOW, far_scene, in_turns
from scripts.targets import Row
from sources.simulator.renderer import Renderer

CARRIER_HZ = 3.5e9
SNAPSHOTS = 256
SOURCES = [{"azimuth_deg": -20.3, "snr_db": 0}, {"azimuth_deg": 31.4, "range_m": 40, "snr_db": 0}]


def small_replays() -> Iterator[Row]:
    for elements in (5, 16):
        yield _replay(elements)


def _replay(elements: int) -> Row:
    """Frames of a file's usual size, whose windows are estimated as one stack."""
    scene, size, rounds = far_scene(elements), usual_snapshots(elements), 31
    samples, count = Renderer(scene).samples(0, (rounds + 2) * size), len(scene.emitters)
    estimator = EstimatorSettings(method="esprit")
    detector = Detector(StepSettings(window=Span(WINDOW), hop=Span(HOP), estimator=estimator))
    firsts = iter(range(0, len(samples), size))

    def ours() -> None:
        first = next(firsts)
        block = samples[first : first + size]
        frame = Frame(block, first, scene.rate_hz, scene.carrier_hz, scene.positions_m)
        for finding in detector.process(frame):
            for measurement in finding.measurements:
                measurement.detection()

    def theirs() -> None:
        for end in range(WINDOW, WINDOW + size, HOP):
            baselines.users_loop(samples[end - WINDOW : end], count)

    ours()
    seconds, loop = in_turns(ours, theirs, rounds=rounds)
    ratio = float(np.median(loop / seconds))
    measured = (
        f"{np.median(seconds) * HOP / size * 1e3:.3f} ms a window, "
        f"{ratio:.2f} × the speed of the user's loop"
    )
    return Row(f"`esprit` in a replay, {elements} antennas", measured, "1 ×", ratio > 1)


def trials() -> Iterator[Row]:
    array, far = "ula:8:0.5wl", [{"azimuth_deg": -20.3}, {"azimuth_deg": 31.4}]
    stack = arrayloc.simulate(array, CARRIER_HZ, far, 500 * 100).reshape(500, 100, 8)
    together, loop = in_turns(
        lambda: arrayloc.locate(stack, array, CARRIER_HZ),
        lambda: [arrayloc.locate(trial, array, CARRIER_HZ) for trial in stack],
        rounds=5,
    )
    ratio = float(np.median(loop / together))
    each_ms = np.median(together) / len(stack) * 1e3
    measured = f"{each_ms:.2f} ms a trial, {ratio:.1f} × the speed of a loop of calls"
    yield Row("`locate`, a stack of 500 trials, 8 antennas", measured, "5 ×", ratio >= 5)


def large() -> Iterator[Row]:
    array = "ula:1024:0.5wl"
    samples = arrayloc.simulate(array, CARRIER_HZ, SOURCES, SNAPSHOTS)
    covariance = samples.T @ samples.conj()
    found = arrayloc.locate(samples, array, CARRIER_HZ).detections
    ours, bare = in_turns(
        lambda: arrayloc.locate(samples, array, CARRIER_HZ),
        lambda: np.linalg.eigh(covariance),
        rounds=7,
    )
    share = float(np.median(ours / bare))
    measured = f"{np.median(ours):.2f} s warm, {share:.0%} of one `eigh` of the covariance"
    case = f"`locate`, 1024 antennas, {SNAPSHOTS} snapshots"
    yield Row(case, measured, "25%", share <= 0.25 and len(found) == len(SOURCES))

    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        seconds, error_deg, peak_bytes = fresh.submit(_panel).result()
    measured = f"{seconds:.1f} s cold, within {error_deg:.3f}°, in {peak_bytes / 1e6:.0f} MB"
    case = f"`locate`, a 64×64 panel, {SNAPSHOTS} snapshots"
    yield Row(case, measured, "2 GB", peak_bytes < 2e9 and error_deg < 0.1)


def _panel() -> tuple[float, float, int]:
    array = "upa:64x64:0.5wl"
    samples = arrayloc.simulate(array, CARRIER_HZ, SOURCES, SNAPSHOTS)
    began = time.perf_counter()
    found = [one.azimuth_deg for one in arrayloc.locate(samples, array, CARRIER_HZ).detections]
    seconds = time.perf_counter() - began
    error_deg = max(min(abs(one - true["azimuth_deg"]) for one in found) for true in SOURCES)
    return seconds, error_deg, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
