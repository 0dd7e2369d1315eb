"""What forming beams costs beside the bare matrix product, and in a scan beside the bare FFT.

python -m scripts.benchmarks.signals
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import Any

import numpy as np
import scipy.fft

from pipeline.beamforming.beamformer import Beamformer, Stretch
from pipeline.beamforming.signal import Reception
from pipeline.covariance.stack import CovarianceStack
from pipeline.model.response import Response
from pipeline.model.types import Complexes
from pipeline.records import Track
from scripts.studies.signal_cases import CARRIER_HZ, LINE_M, noise
from scripts.targets import Row, report

_ROUNDS = 7
_HOPS_PER_WINDOW = 4


def _track(number: int, **known: float) -> Track:
    blank: dict[str, Any] = dict.fromkeys(field.name for field in fields(Track))
    blank.update(known, id=number, coasting=False)
    return Track(**blank)


def _hops(window: int, windows: int, antennas: int) -> list[Complexes]:
    random = np.random.default_rng(0)
    shape = (window // _HOPS_PER_WINDOW, antennas)
    return [noise(random, *shape).astype("c8") for _ in range(_HOPS_PER_WINDOW * windows)]


def _former(
    reception: Reception, tracks: list[list[Track]], hops: list[Complexes]
) -> Callable[[], None]:
    """All that `--signals` adds to the worker's step: buffering, weights and beams."""
    hop, window = len(hops[0]), _HOPS_PER_WINDOW * len(hops[0])
    stack = CovarianceStack.of_one(hops[0].T @ hops[0].conj() / hop, reception.centre_hz, window)

    def run() -> None:
        beamformer = Beamformer(reception)
        for index, samples in enumerate(hops):
            beamformer.push(samples, index * hop)
            if (end := (index + 1) * hop) >= window:
                beamformer.form(tracks[index], [], Stretch(end - window, end, stack))

    return run


def _best_times_s(*contestants: Callable[[], object]) -> list[float]:
    def seconds(run: Callable[[], object]) -> float:
        began = time.process_time()
        run()
        return time.process_time() - began

    best: list[float] = np.min(
        [list(map(seconds, contestants)) for _ in range(_ROUNDS)], 0
    ).tolist()
    return best


def four_beams(window: int, step_deg: float = 0.0) -> Row:
    hops = _hops(window, 400_000 // window, 64)
    tracks = [
        [_track(k, azimuth_deg=20 * k - 30 + step_deg * hop, range_m=3.0 + k) for k in range(4)]
        for hop in range(len(hops))
    ]
    reception = Reception(Response(LINE_M), "narrowband", 1e6, CARRIER_HZ, CARRIER_HZ)
    weights = hops[0][:4].T.copy()

    def bare() -> None:
        for samples in hops:
            samples @ weights

    ours_s, bare_s = _best_times_s(_former(reception, tracks, hops), bare)
    speed = sum(map(len, hops)) / ours_s / 1e6
    return Row(
        f"four beams, 64 antennas, windows of {window:,}, {'moving' if step_deg else 'standing'}",
        f"{ours_s / bare_s:.2f} × the bare product; {speed:.0f} million snapshots a second",
        "2 ×",
        ours_s <= 2 * bare_s,
    )


def scan() -> Row:
    rate_hz, hops = 2.4e6, _hops(96_000, 12, 5)
    tracks = [
        _track(k, azimuth_deg=17.0 * k, frequency_hz=446e6 + 75e3 * (k - 10), bandwidth_hz=12e3)
        for k in range(20)
    ]
    turns = np.arange(5) * 2 * np.pi / 5
    circle = Response(0.22 * np.c_[np.cos(turns), np.sin(turns), 0 * turns])
    ours_s, bare_s = _best_times_s(
        _former(Reception(circle, "scan", rate_hz, 446e6, 446e6), [tracks] * len(hops), hops),
        lambda: [scipy.fft.fft(hop[:23_552].reshape(-1, 1024, 5), axis=1) for hop in hops],
    )
    share = ours_s * rate_hz / sum(map(len, hops))
    return Row(
        "20 signals in a scan of five antennas at 2.4 MHz",
        f"{share:.2f} of a core; {ours_s / bare_s:.1f} × one bare FFT of the samples",
        "real time",
        share < 1,
    )


def rows() -> Iterator[Row]:
    yield four_beams(40_000, step_deg=0.02)
    yield four_beams(4096)
    yield four_beams(4096, step_deg=0.02)
    yield scan()


if __name__ == "__main__":
    report(rows())
