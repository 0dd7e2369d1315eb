"""The measures that take the real processes, start-up apart unless they say otherwise."""

import contextlib
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import psutil
import zmq

from pipeline.app.child import keep_freed_memory
from pipeline.model.layout import parse_preset
from pipeline.parsing.quantities import SPEED_OF_LIGHT
from pipeline.stream.endpoint import Endpoint
from pipeline.stream.producer import REPLAY_QUEUE_FRAMES, Producer
from pipeline.stream.sender import Sender
from pipeline.stream.sockets import Network
from scripts.benchmarks import baselines
from scripts.benchmarks.updates import (
    HOP,
    RATE_HZ,
    WINDOW,
    far_scene,
    in_turns,
    near_scene,
    scene_of,
)
from scripts.targets import Row
from sources import SourceOptions, open_source
from sources.simulator.renderer import Renderer
from sources.simulator.scene import Scene

ARRAYLOC = (sys.executable, "-m", "pipeline.app")
_PIECE = 2**16


@contextlib.contextmanager
def recording(scene: Scene, snapshots: int, datatype: str = "cf32") -> Iterator[Path]:
    """A headerless file, left in the page cache so that the disk is not what is measured."""
    with tempfile.TemporaryDirectory() as folder:
        path, renderer = Path(folder, f"scene.{datatype}"), Renderer(scene)
        with path.open("wb") as file:
            for start in range(0, snapshots, _PIECE):
                samples = renderer.samples(start, min(start + _PIECE, snapshots))
                if datatype == "cu8":
                    np.rint(12 * samples.view(np.float32) + 127.5).astype(np.uint8).tofile(file)
                else:
                    samples.tofile(file)
        os.sync()
        yield path


@dataclass(frozen=True)
class Outcome:
    seconds: float
    estimates: list[dict[str, Any]]
    peak_mb: float  # of the largest process


def run(path: Path, array: str, *options: object, rate_hz: float = RATE_HZ) -> Outcome:
    """The quickest of three runs."""
    log = path.with_suffix(".jsonl")
    words = [*ARRAYLOC, "run", path, "--array", array, "--frequency", SPEED_OF_LIGHT]
    words += ["--rate", rate_hz, "--out", log, "--overwrite", *options]
    times, peak = [], 0
    for _ in range(3):
        began = time.perf_counter()
        process = subprocess.Popen(
            [*map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        )
        while True:
            try:
                complaint = process.communicate(timeout=0.2)[1]
                break
            except subprocess.TimeoutExpired:
                with contextlib.suppress(psutil.Error):
                    peak = max(
                        [
                            peak,
                            *(
                                child.memory_info().rss
                                for child in psutil.Process(process.pid).children()
                            ),
                        ]
                    )
        times.append(time.perf_counter() - began)
        if process.returncode:
            sys.exit(complaint.decode())
    return Outcome(min(times), [*map(json.loads, log.read_text().splitlines())], peak / 1e6)


def running_s(
    path: Path, array: str, *options: object, rate_hz: float = RATE_HZ
) -> tuple[float, Outcome]:
    """The time of a run, less that of one that stops after its first 0.1 s of signal."""
    brief = run(path, array, *options, "--duration", 0.1, rate_hz=rate_hz)
    whole = run(path, array, *options, rate_hz=rate_hz)
    return whole.seconds - brief.seconds, whole


def whole_command() -> Iterator[Row]:
    hops = 400
    with recording(far_scene(256), WINDOW + (hops - 1) * HOP) as path:
        ours = run(path, "ula:256:0.5wl", "--method", "esprit", "--window", WINDOW, "--hop", HOP)
        began = time.perf_counter()
        samples = np.fromfile(path, np.complex64).reshape(-1, 256)
        for end in range(WINDOW, len(samples) + 1, HOP):
            baselines.users_loop(samples[end - WINDOW : end], 4)
        ratio = (time.perf_counter() - began) / ours.seconds
    measured = f"{ours.seconds:.2f} s: {ratio:.1f} × the user's loop"
    met = ratio >= 8 and len(ours.estimates) == hops
    yield Row(
        "`arrayloc run`, 400 hops at 256 antennas, `esprit`, with start-up", measured, "8 ×", met
    )


def replay() -> Iterator[Row]:
    snapshots, hop = 5 * 2**20, 2**16
    with recording(near_scene(speed=0), snapshots) as path:
        seconds, _ = running_s(path, "ula:64:0.5wl", "--window", hop, "--hop", hop)
        samples = np.fromfile(path, np.complex64, 64 * 2**20).reshape(-1, 64)
    bare = len(samples) / in_turns(*baselines.bare_kernels(samples), rounds=3).min()
    rate = (snapshots - 0.1 * RATE_HZ) / seconds
    measured = f"{rate / 1e6:.2f} M snapshots/s: {rate / bare:.0%} of the bare kernel"
    yield Row("Replay of 2.7 GB, 64 antennas, hop 65,536", measured, "50%", rate >= bare / 2)


def kraken() -> Iterator[Row]:
    seconds, rate_hz, array = 20, 2.4e6, "kraken:0.35wl"
    scene = replace(scene_of(array, [(40, np.inf, 2, 0)], snr_db=5), rate_hz=rate_hz)
    tuning = "--tune", SPEED_OF_LIGHT + 300e3, "--bandwidth", "200kHz"
    with recording(scene, int(seconds * rate_hz), "cu8") as path:
        for label, options, needed in (("", (), 10), (", tuned to 200 kHz", tuning, 3)):
            taken, ours = running_s(
                path, array, "--window", "40ms", "--hop", "10ms", *options, rate_hz=rate_hz
            )
            speed, complete = (seconds - 0.1) / taken, len(ours.estimates) > 99 * seconds
            case = f"KrakenSDR stream, 100 estimates a second{label}"
            yield Row(case, f"{speed:.1f} × real time", f"{needed} ×", complete and speed >= needed)


def length() -> Iterator[Row]:
    outcomes = []
    for snapshots in (400_000, 4_000_000):
        with recording(near_scene(), snapshots) as path:
            outcomes.append(run(path, "ula:64:0.5wl"))
    short, long = outcomes
    slower = long.seconds / short.seconds
    yield Row(
        "A file ten times longer, 64 antennas",
        f"{slower:.1f} × the time; peak {short.peak_mb:.0f} MB, then {long.peak_mb:.0f} MB",
        "11 ×; the same, under 300 MB",
        slower <= 11 and long.peak_mb < min(300, 1.1 * short.peak_mb),
    )


class _TimedSender(Sender):
    """Notes when each frame, known by the sample that follows it, was handed over."""

    def __init__(self, network: Network, frames: str) -> None:
        options: dict[str, Any] = {"stopping": lambda: False, "say": lambda text: None}
        super().__init__(
            network, Endpoint(frames), "worker", live=True, depth=REPLAY_QUEUE_FRAMES, **options
        )
        self.log: list[tuple[int, float]] = []

    def send(self, parts: Any, *rest: Any) -> Any:
        header = msgpack.unpackb(parts[0])
        self.log.append((header.get("first_sample", 0) + header["snapshots"], time.monotonic()))
        return super().send(parts, *rest)


def _produce(path: Path, frames: str, results: Connection) -> None:
    keep_freed_memory()
    options = SourceOptions(
        layout=parse_preset("ula:64:0.5wl"), carrier_hz=SPEED_OF_LIGHT, rate_hz=RATE_HZ
    )
    with Network(None) as network:
        sender, source = _TimedSender(network, frames), open_source([str(path)], options)
        Producer(source, sender, "paced", paced=True, duration_s=None, stopping=lambda: False).run()
    results.send(sender.log)


def latency() -> Iterator[Row]:
    """Five runs, judged by the middle one. A virtual machine's host can stall it at any time."""
    with recording(near_scene(), 6_000_000) as path:
        drops, medians, tails = zip(*(_paced_run(path, turn) for turn in range(5)), strict=True)
    yield Row(
        "Paced file, 64 antennas at 1 MS/s, 100 near-field estimates a second",
        f"{sum(drops)} dropped; median latency {np.median(medians):.1f} ms, 99th percentile "
        f"{np.median(tails):.1f} ms ({min(tails):.1f} to {max(tails):.1f} in five runs)",
        "no drops; 10 ms",
        not any(drops) and bool(np.median(tails) < 10),
    )


def _paced_run(path: Path, turn: int) -> tuple[int, float, float]:
    """The samples dropped, and the median and 99th percentile of the latency in milliseconds.

    The stages are started one by one, so that the producer can note its sending times.
    """
    with contextlib.ExitStack() as stack:
        frames, estimates, publish = (f"ipc://{path.parent}/{name}" for name in "fep")
        worker = ["estimate", "--array", "ula:64:0.5wl", "--window", "40ms", "--hop", "10ms"]
        worker += ["--frames", frames, "--publish", publish]
        for words in (worker, ["sink", "--out", f"{path.parent}/{turn}.jsonl"]):
            quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            stage = subprocess.Popen([*ARRAYLOC, *words, "--estimates", estimates], **quiet)
            stack.enter_context(stage)
            stack.callback(stage.terminate)
        socket = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.SUB))
        socket.rcvtimeo, socket.linger = 30_000, 0
        socket.connect(publish)
        for topic in ("estimate", "status"):
            socket.subscribe(topic)
        context = multiprocessing.get_context("spawn")
        results, writer = context.Pipe(duplex=False)
        context.Process(target=_produce, args=(path, frames, writer), daemon=True).start()
        arrivals = []
        while (message := msgpack.unpackb(socket.recv_multipart()[1])).get("state") != "ended":
            if message["type"] == "estimate":
                arrivals.append((message["end_sample"], time.monotonic()))
        ends, sent_at = np.transpose(results.recv())
    wanted, arrived_at = np.transpose(arrivals)
    median, tail = 1e3 * np.percentile(
        arrived_at - sent_at[np.searchsorted(ends, wanted)], [50, 99]
    )
    return message["counters"]["samples_dropped"], median, tail
