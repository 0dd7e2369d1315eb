"""Time the wideband fit, from samples to tracks, beside the bare transform and covariances.

    python -m scripts.benchmarks.wideband

Run it on an otherwise idle machine. It exits non-zero if a target is missed.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import arrayloc
from pipeline.conditioning.filter_bank import FilterBank
from pipeline.estimation.wideband.plan import plan_bank
from pipeline.model.types import Complexes
from scripts.studies import wideband_scenes as scenes
from scripts.targets import Row, report
from sources.simulator import Renderer, build_scene

_UPDATES = 32  # enough to include the searches that are made only now and then


def seconds(work: Callable[..., Any], *arguments: Any) -> float:
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def bare(samples: Complexes, bank: FilterBank) -> Complexes:
    """Half-overlapped Hann segments, their FFTs, and a covariance for each bin."""
    spectra = bank.spectra(samples)
    return spectra.mT @ spectra.conj()


def line(band: float, window: int) -> Row:
    scene = scenes.line(0, band, 0)
    options: dict[str, Any] = {"rate": scene.rate_hz, "wave_speed": scene.wave_speed_m_s}
    stream = arrayloc.Stream(
        scene.positions_m, scene.carrier_hz, window=window, hop=window, **options
    )
    bank = plan_bank(scene.response, scene.rate_hz, scene.carrier_hz, False, window=window)
    renderer, ours, theirs, estimates = Renderer(scene), [], [], list[arrayloc.Estimate]()
    for start in range(0, (3 + _UPDATES) * window, window):
        samples = renderer.samples(start, start + window)
        ours.append(seconds(lambda block: estimates.extend(stream.push(block)), samples))
        theirs.append(seconds(bare, samples, bank))
    update_s, bare_s = np.mean(ours[3:]), np.mean(theirs[3:])
    measured = f"{update_s * 1e3:.0f} ms: {update_s / bare_s:.1f} × the bare calls"
    case = f"A warm update, 64 elements, 3 sources, a band of {band:.0%}, {window:,} snapshots"
    return Row(case, measured, "3 ×", update_s < 3 * bare_s and len(estimates[-1].tracks) == 3)


def microphones(rate_hz: int) -> Row:
    """Three sources take turns in syllables of noise."""
    talkers = [
        {
            "azimuth_deg": 110 * k,
            "snr_db": 25,
            "appears": k / 7,
            "vanishes": k / 7 + 0.1,
            "every": 0.43,
        }
        for k in range(3)
    ]
    # About a carrier of a quarter of the rate, the real part holds each frequency once.
    sources = [talker | {"bandwidth": 0.48 * rate_hz} for talker in talkers]
    scene = build_scene(scenes.MICROPHONES_M, rate_hz / 4, sources, rate=rate_hz, wave_speed=343)
    length_s, count = 20, 20 * rate_hz
    sound = (Renderer(scene).samples(0, count) * 1j ** (np.arange(count) % 4)[:, None]).real
    blocks = np.split(sound.astype(np.float32), 10 * length_s)
    stream = arrayloc.Stream(scenes.MICROPHONES_M, None, rate=rate_hz, wave_speed=343)
    estimates: list[arrayloc.Estimate] = []
    speed = length_s / seconds(lambda: estimates.extend(e for b in blocks for e in stream.push(b)))
    case = f"Six microphones at {rate_hz / 1e3:g} kHz, 3 sources"
    return Row(
        case, f"{speed:.0f} × real time", "20 ×", speed > 20 and len(estimates[-1].tracks) == 3
    )


def rows() -> Iterator[Row]:
    yield from (line(band, window) for window in (16_384, 4096) for band in (0.2, 0.4))
    yield from map(microphones, (16_000, 48_000))


if __name__ == "__main__":
    report(rows())
