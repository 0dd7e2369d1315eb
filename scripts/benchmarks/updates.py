"""The measures that take one process: ingest, and the steady-state updates."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from pipeline.covariance.sliding import SlidingCovariance
from pipeline.estimation.settings import EstimatorSettings
from pipeline.limits import usual_snapshots
from pipeline.model.layout import parse_preset
from pipeline.model.types import Complexes, Reals
from pipeline.parsing.quantities import SPEED_OF_LIGHT, Span
from pipeline.step.detector import Detector
from pipeline.step.frame import Frame
from pipeline.step.settings import StepSettings
from pipeline.step.step import Step
from scripts.benchmarks import baselines
from scripts.targets import Row
from sources.simulator.renderer import Renderer
from sources.simulator.scene import Emitter, Route, Scene

SIZES = (5, 16, 64, 256)
WINDOW, HOP = 4096, 256
RATE_HZ = 1e6
_WARM_UP = 40  # hops
_ROUNDS = 10  # The contenders take turns, so that a noisy moment costs them all alike.


def scene_of(array: str, paths: Sequence[Sequence[float]], snr_db: float = 0.0) -> Scene:
    """At a wavelength of 1 m. A path is (degrees, range, degrees a second, metres a second)."""
    emitters = []
    for azimuth, distance, turning, receding in paths:
        ends = [
            (np.radians(azimuth + t * turning), 0, 1 / (distance + t * receding)) for t in (0, 10)
        ]
        emitters.append(Emitter(Route(np.array([0.0, 10.0]), np.array(ends)), snr_db))
    positions = parse_preset(array).metres(1.0)
    return Scene(positions, SPEED_OF_LIGHT, RATE_HZ, SPEED_OF_LIGHT, tuple(emitters))


def far_scene(elements: int) -> Scene:
    azimuths = (-30.3, 20.6) if elements < 8 else (-45.3, -0.4, 24.6, 45.2)
    return scene_of(f"ula:{elements}:0.5wl", [(azimuth, np.inf, 0, 0) for azimuth in azimuths])


def near_scene(speed: float = 1.0) -> Scene:
    paths = [(-40, 40, 3, 4), (-10, 70, -3, -5), (15, 30, 2, 3), (45, 80, -2, 0)]
    return scene_of("ula:64:0.5wl", [(a, r, speed * da, speed * dr) for a, r, da, dr in paths])


def in_turns(*works: Callable[[], object], rounds: int) -> Reals:
    """Seconds, (works, rounds). Within a round, all meet much the same load on the machine."""
    times = np.empty((rounds, len(works)))
    for turn, index in np.ndindex(times.shape):
        began = time.perf_counter()
        works[index]()
        times[turn, index] = time.perf_counter() - began
    return times.T


def ingest() -> Iterator[Row]:
    for elements in SIZES:
        frame = usual_snapshots(elements)
        samples = Renderer(far_scene(elements)).samples(0, 32 * frame)
        sliding = SlidingCovariance(elements, 4 * len(samples), len(samples))
        push = partial(_push_all, sliding, np.split(samples, 32))
        kernels = baselines.bare_kernels(samples)
        best = kernels[np.median(in_turns(*kernels, rounds=9), axis=1).argmin()]
        ours, bare = in_turns(push, best, rounds=101)
        rate, share = len(samples) / np.median(ours), np.median(bare / ours)
        measured = f"{rate / 1e6:.3g} M snapshots/s: {share:.0%} of the best bare call"
        yield Row(f"Ingest, {elements} antennas", measured, "90%", share >= 0.9)
    left, right = np.ones((2, 2048, 2048), np.float32)
    ours, product = in_turns(push, lambda: left @ right, rounds=15)
    flops = 2 * 2048**3 / product
    share = np.median(4 * elements**2 * len(samples) / ours / flops)
    measured = f"{share:.0%} of the `sgemm` ceiling, {np.median(flops) / 1e9:.0f} GFLOP/s"
    yield Row(f"Ingest, {elements} antennas", measured, "80%", share >= 0.8)


def _push_all(sliding: SlidingCovariance, frames: list[Complexes]) -> None:
    for frame in frames:
        for _ in sliding.push(frame):
            pass


class Contest:
    """Runs contenders over the same hops. Each maps the hop's end to rows of (degrees, range)."""

    def __init__(self, scene: Scene, hops: int, method: str) -> None:
        self.scene, self._hops = scene, hops
        self.samples = Renderer(scene).samples(0, (_WARM_UP + hops) * HOP)
        estimator = EstimatorSettings(method=method)
        self.settings = StepSettings(window=Span(WINDOW), hop=Span(HOP), estimator=estimator)

    def frame(self, end: int) -> Frame:
        scene = self.scene
        hop = self.samples[end - HOP : end]
        return Frame(hop, end - HOP, scene.rate_hz, scene.carrier_hz, scene.positions_m)

    def window(self, end: int) -> Complexes:
        return self.samples[end - WINDOW : end]

    def run(
        self, ours: Callable[[int], object], others: Sequence[Callable[[int], object]], every: int
    ) -> list[tuple[float, Reals]]:
        """Mean seconds and RMSE of each. The others have no memory, so skip all but `every` hop."""
        ends = HOP * np.arange(1, _WARM_UP + self._hops + 1)
        for end in ends[:_WARM_UP].tolist():
            ours(end)
        contenders = [(ours, 1), *((other, every) for other in others)]
        seconds = [0.0] * len(contenders)
        answers: list[dict[int, object]] = [{} for _ in contenders]
        for turn in np.array_split(ends[_WARM_UP:], _ROUNDS):
            for index, (update, stride) in enumerate(contenders):
                began = time.perf_counter()
                answers[index] |= {end: update(end) for end in turn[::stride].tolist()}
                seconds[index] += time.perf_counter() - began
        return [(s / len(a), self._rmse(a)) for s, a in zip(seconds, answers, strict=True)]

    def _rmse(self, answers: dict[int, object]) -> Reals:
        errors = []
        for end, answer in answers.items():
            truths = self.scene.truths(np.array([(end - WINDOW / 2) / RATE_HZ]))[0]
            found = np.array(answer, float).reshape(len(np.array(answer)), -1)
            for truth in truths:
                nearest = found[np.abs(found[:, 0] - truth.azimuth_deg).argmin()]
                errors.append(nearest - [truth.azimuth_deg, truth.range_m][: len(nearest)])
        return np.sqrt(np.mean(np.square(errors), axis=0))


def esprit_contest(elements: int) -> list[tuple[float, Reals]]:
    """arrayloc, which also counts and gives error bars; then the user's loop and both peers."""
    contest = Contest(far_scene(elements), 400 if elements > 64 else 2000, "esprit")
    detector, count = Detector(contest.settings), len(contest.scene.emitters)

    def ours(end: int) -> list[float]:
        findings = detector.process(contest.frame(end))
        return [one.detection().azimuth_deg for found in findings for one in found.measurements]

    def told_the_count(method: Callable[[Complexes, int], Reals]) -> Callable[[int], Reals]:
        return lambda end: method(contest.window(end), count)

    others = baselines.users_loop, baselines.doa_py, baselines.pyargus
    return contest.run(
        ours, [told_the_count(other) for other in others], 20 if elements > 16 else 4
    )


def esprit() -> Iterator[Row]:
    for elements in SIZES:
        (ours, error), *others = esprit_contest(elements)
        names = "the user's loop", "doa_py", "pyargus"
        ratios = [seconds / ours for seconds, _ in others]
        beside = (
            f"{r:.3g} × {n} ({o[1][0]:.2g}°)" for r, n, o in zip(ratios, names, others, strict=True)
        )
        needed = {64: 4, 256: 20}.get(elements, 0)
        yield Row(
            f"`esprit` one window at a time, {elements} antennas",
            f"{ours * 1e3:.2f} ms ({error[0]:.2g}°). Speed: {', '.join(beside)}",
            f"{needed} × the loop, " * bool(needed) + "ahead of both peers",
            ratios[0] >= needed and min(ratios[1:]) > 1,
        )


def auto() -> Iterator[Row]:
    contest = Contest(near_scene(), 2000, "auto")
    step = Step(contest.settings, "benchmark")
    grid = baselines.GridMusic(contest.scene.positions_m, 20, 200)

    def ours(end: int) -> list[tuple[float, float]]:
        messages = [estimate.message() for estimate in step.process(contest.frame(end))]
        return [(one["azimuth_deg"], one["range_m"]) for m in messages for one in m["detections"]]

    (seconds, error), (textbook, grid_error), (thrifty, _) = contest.run(
        ours,
        [
            lambda end: grid.places(contest.window(end), 4),
            lambda end: grid.places(contest.window(end), 4, True),
        ],
        every=40,
    )
    yield Row(
        "`auto` update with tracking, 64 antennas, 4 moving near sources",
        f"{seconds * 1e3:.2f} ms ({error[0]:.2g}°, {error[1]:.2g} λ): {textbook / seconds:.0f} × "
        f"2-D MUSIC ({grid_error[0]:.2g}°, {grid_error[1]:.2g} λ), or {thrifty / seconds:.0f} × "
        "its signal-subspace form",
        "50 ×, and more accurate",
        textbook / seconds >= 50 and bool(np.all(error < grid_error)),
    )
