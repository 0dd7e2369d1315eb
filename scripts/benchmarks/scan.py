"""What a scan costs, beside its bare arithmetic in the same run: the figures of docs/scanning.md.

    python -m scripts.benchmarks.scan [whole signals looks parts memory]

Run it on an otherwise idle machine. It takes about two minutes, and exits non-zero if a target is
missed.
"""

import argparse
import json
import resource
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

import arrayloc
from pipeline.app.child import keep_freed_memory
from pipeline.model.types import Complexes
from pipeline.scan.choice import Choice, Lookout
from pipeline.step.windows import default_window
from scripts.benchmarks.commands import ARRAYLOC
from scripts.studies.scan import ARRAY, CARRIER_HZ, RATE_HZ, capture, talkers
from scripts.targets import Row, report

BINS, FRAME, HOP = 1024, 2**15, "40ms"


def cpu_s(work: Callable[[], object]) -> float:
    """The least of three."""
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def bare(samples: Complexes) -> None:
    """Tapered, half-overlapped FFTs and each bin's covariance, in pieces that suit the cache."""
    taper = np.blackman(BINS).astype(np.float32)[:, None, None]
    segments = sliding_window_view(samples, BINS, axis=0)[:: BINS // 2].transpose(2, 0, 1)
    for start in range(0, segments.shape[1], 48):
        spectra = scipy.fft.fft(segments[:, start : start + 48] * taper, axis=0)
        _ = spectra.transpose(0, 2, 1) @ spectra.conj()


def streaming_s(samples: Complexes, **options: Any) -> tuple[float, int]:
    """CPU seconds for each second of a running `Stream`, and the tracks that it ends with."""
    stream = arrayloc.Stream(ARRAY, CARRIER_HZ, rate=RATE_HZ, **options)
    estimates: list[arrayloc.Estimate] = []

    def push() -> None:
        for start in range(0, len(samples), FRAME):
            estimates[-1:] = stream.push(samples[start : start + FRAME]) or estimates[-1:]

    push()
    return cpu_s(push) * RATE_HZ / len(samples), len(estimates[-1].tracks)


def command_s(path: Path, seconds: float) -> tuple[float, list[dict[str, Any]]]:
    """The CPU time of all of `arrayloc run`'s processes, the least of three, and its log."""
    log = path.with_suffix(".jsonl")
    words = [*ARRAYLOC, "run", path, "--array", ARRAY, "--frequency", CARRIER_HZ, "--rate", RATE_HZ]
    words += ["--hop", HOP, "--duration", seconds, "--out", log, "--overwrite"]
    times = []
    for _ in range(3):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([*map(str, words)], capture_output=True, check=True)
        times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times), [*map(json.loads, log.read_text().splitlines())]


def whole() -> Iterator[Row]:
    samples, seconds = capture(talkers(0), 1, 0), 9
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "band.cf32")
        with path.open("wb") as file:
            for _ in range(seconds):
                samples.tofile(file)
        (brief, _), (long, log) = command_s(path, 1), command_s(path, seconds)
    ours, theirs = (long - brief) / (seconds - 1), cpu_s(lambda: bare(samples))
    yield Row(
        "`run`, 20 signals, 25 estimates a second, all processes",
        f"{ours:.2f} of a core: {ours / theirs:.1f} × the bare FFTs and covariances",
        "3 ×",
        ours <= 3 * theirs and len(log[-1]["tracks"]) >= 19,
    )


def signals() -> Iterator[Row]:
    costs: dict[int, float] = {}
    for count in (5, 20, 70):
        costs[count], _ = streaming_s(capture(talkers(0, count), 0.4, 0), hop=HOP)
        case, linear = f"`Stream`, {count} signals", costs[count] / count <= costs[5] / 5
        yield Row(case, f"{costs[count]:.2f} of a core", "no worse than linear", linear)
    cost, _ = streaming_s(capture(talkers(0), 0.4, 0), hop="10ms")
    yield Row("`Stream`, 20 signals, 100 estimates a second", f"{cost:.2f} of a core", "", True)


def watch(samples: Complexes) -> None:
    lookout = Lookout(Choice(), default_window(RATE_HZ), samples.shape[1])
    for start in range(0, len(samples), FRAME):
        lookout.push(samples[start : start + FRAME], start)


def looks() -> Iterator[Row]:
    for name, sources in (("empty", []), ("flat", [{"azimuth_deg": 40, "snr_db": 5}])):
        samples = arrayloc.simulate(ARRAY, CARRIER_HZ, sources, round(2 * RATE_HZ), rate=RATE_HZ)
        share = cpu_s(partial(watch, samples)) / 2 / streaming_s(samples, narrowband=True)[0]
        measured = f"{share:.0%} of the cost of `--narrowband`"
        yield Row(f"The looks at a band that stays {name}", measured, "15%", share <= 0.15)


def parts() -> Iterator[Row]:
    """Neighbours 12.5 kHz apart spill into each other, which must not make their fits costlier."""
    options, width_hz = {"hop": HOP, "scan": True, "resolution": "1.2kHz"}, RATE_HZ / 5
    sparse, _ = streaming_s(capture(talkers(0, 70), 0.24, 0), **options)
    samples = capture(talkers(0, 140, 12.5e3), 0.24, 0)
    cost, all_tracks = streaming_s(samples, **options)
    yield Row(
        "`Stream`, 140 signals 12.5 kHz apart, `--resolution 1.2kHz`",
        f"{cost:.2f} of a core: {cost / sparse:.1f} × 70 signals 25 kHz apart; {all_tracks} tracks",
        "2 ×",
        cost <= 2 * sparse,
    )
    centres_hz = width_hz * np.array([-1.5, -0.5, 0.5, 1.5])
    each = [streaming_s(samples, tune=at, bandwidth=width_hz, **options) for at in centres_hz]
    costs, tracks = zip(*each, strict=True)
    measured = f"{min(costs):.2f} to {max(costs):.2f} of a core each; {sum(tracks)} tracks"
    yield Row("The same, shared among four workers", measured, "", True)


def memory() -> Iterator[Row]:
    random = np.random.default_rng(0)
    for channels in (5, 64, 256):
        block = random.standard_normal((2**13, 2 * channels), np.float32).view(np.complex64)
        stream = arrayloc.Stream(f"ula:{channels}:0.5wl", 3.5e9, rate=RATE_HZ, scan=True)
        tracemalloc.start()
        for _ in range(24):
            stream.push(block)
            block = np.roll(block, 1, axis=1)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield Row(f"Peak memory of a scan, {channels} antennas", f"{peak_mb:.0f} MB", "", True)


def main() -> None:
    measures = {each.__name__: each for each in (whole, signals, looks, parts, memory)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measures", nargs="*", help=f"any of {', '.join(measures)} (default: all)")
    names = parser.parse_args().measures or list(measures)
    if unknown := set(names) - set(measures):
        parser.error(f"there is no measure {unknown.pop()!r}")
    keep_freed_memory()
    report(row for name in names for row in measures[name]())


if __name__ == "__main__":
    main()
