"""How well a scan finds and locates the signals of a busy band: the figures of docs/scanning.md.

    python -m scripts.studies.scan [busy noise faint] [--seeds N] [--noise-rate HZ]

It takes about three minutes, and exits non-zero if a target is missed.
"""

import argparse
from collections.abc import Iterator

import numpy as np
import scipy.fft
import scipy.signal

import arrayloc
from pipeline.model.types import Complexes, Reals
from pipeline.records import Detection, Track
from scripts.targets import Row, report

ARRAY, CARRIER_HZ, RATE_HZ = "uca:5:0.22", 446e6, 2.4e6
CHANNEL_HZ, RASTER_HZ, WINDOW_S = 12.5e3, 25e3, 0.04
SAME_DEG = 5.0  # seven times the bound of the weakest talker; a larger error counts as spurious

Talker = dict[str, float | str]


def talker(offset_hz: float, azimuth_deg: float, snr_db: float) -> Talker:
    signal: Talker = {"offset": offset_hz, "bandwidth": CHANNEL_HZ, "modulation": "fm"}
    return signal | {"azimuth_deg": azimuth_deg, "snr_db": snr_db}


def talkers(seed: int, count: int = 20, spacing_hz: float = RASTER_HZ) -> list[Talker]:
    """On a raster within the receiver's passband, anywhere on the horizon, from 0 to 40 dB."""
    random, last = np.random.default_rng(seed), int(0.38 * RATE_HZ / spacing_hz)
    offsets = spacing_hz * random.choice(np.r_[-last:0, 1 : last + 1], count, replace=False)
    return [talker(at, random.uniform(-180, 180), random.uniform(0, 40)) for at in offsets.tolist()]


def capture(sources: list[Talker], seconds: float, seed: int) -> Complexes:
    """With a receiver's roll-off, which is circular so that a repeated capture has no click."""
    snapshots = round(seconds * RATE_HZ)
    samples = arrayloc.simulate(ARRAY, CARRIER_HZ, sources, snapshots, seed, rate=RATE_HZ)
    gains = (1 + (np.fft.fftfreq(snapshots) / 0.42) ** 16).astype(np.float32) ** -0.5
    return np.ascontiguousarray(scipy.fft.ifft(scipy.fft.fft(samples.T) * gains).T)


def errors_deg(seen: Detection | Track, sources: list[Talker]) -> Reals:
    """From each source; infinite from those on other channels."""
    offsets, azimuths = np.array([(one["offset"], one["azimuth_deg"]) for one in sources]).T
    tuned = np.abs((seen.frequency_hz or 0) - CARRIER_HZ - offsets) < CHANNEL_HZ / 2
    return np.where(tuned, (seen.azimuth_deg - azimuths + 180) % 360 - 180, np.inf)


def bound_deg(source: Talker) -> float:
    snapshots = round(WINDOW_S * RATE_HZ)
    (bound,) = arrayloc.bound(ARRAY, CARRIER_HZ, [source], snapshots, rate=RATE_HZ)
    return bound.azimuth_std_deg or np.nan


def busy(seeds: int) -> Iterator[Row]:
    tracked, strays, changes, detections, samples = [], 0, 0, 0, []
    for seed in range(seeds):
        sources = talkers(seed)
        bounds = [bound_deg(source) for source in sources]
        estimates = arrayloc.Stream(ARRAY, CARRIER_HZ, rate=RATE_HZ).push(capture(sources, 1, seed))
        owners = {}
        for track in (track for estimate in estimates for track in estimate.tracks):
            off = np.abs(errors_deg(track, sources))
            owners[track.id] = int(off.argmin()) if off.min() < SAME_DEG else None
        held = [owner for owner in owners.values() if owner is not None]
        tracked.append(len({owners[track.id] for track in estimates[-1].tracks} - {None}))
        strays, changes = strays + len(owners) - len(held), changes + len(held) - len(set(held))
        for found in (found for estimate in estimates for found in estimate.detections):
            off = errors_deg(found, sources)
            detections += 1
            if abs(off[k := int(np.abs(off).argmin())]) < SAME_DEG:
                samples.append((off[k], bounds[k], found.azimuth_std_deg, sources[k]["snr_db"]))

    counts = f"{min(tracked)} at worst; {strays} other tracks; {changes} ids changed"
    met = min(tracked) >= 19 and not strays and not changes
    yield Row(f"Tracked of 20, in {seeds} scenes", counts, "19; none; none", met)
    yield Row("Spurious detections", f"{detections - len(samples)} of {detections:,}", "", True)
    errors, bounds_deg, bars, snrs_db = np.array(samples, float).T
    for low in range(0, 40, 10):
        chosen = (low <= snrs_db) & (snrs_db < low + 10)
        ratio = np.sqrt(np.mean((errors / bounds_deg)[chosen] ** 2))
        covered = np.mean((np.abs(errors) < 2 * bars)[chosen])
        rms = np.sqrt(np.mean(errors[chosen] ** 2))
        measured = f"{rms:.2g}° RMS, {ratio:.2f} × the bound; two deviations cover {covered:.0%}"
        met = ratio <= 1.3 and 0.9 <= covered <= 0.98
        yield Row(f"Azimuth at {low} to {low + 10} dB", measured, "1.3 ×; 90-98%", bool(met))


def noise(rate_hz: float) -> Iterator[Row]:
    """Each channel has its own slope and resonance, and a DC offset."""
    random = np.random.default_rng(0)
    stream = arrayloc.Stream(ARRAY, CARRIER_HZ, rate=rate_hz, scan=True)
    poles = 0.9 * np.exp(2j * np.pi * random.random(5))
    states, windows, detections, ids = np.zeros((5, 1), complex), 0, 0, set[int]()
    for _ in range(6000):
        block = random.standard_normal((5, round(rate_hz / 10), 2), np.float32).view("c8")[..., 0]
        for channel, pole in enumerate(poles):
            block[channel], states[channel] = scipy.signal.lfilter(
                [1, 0.9], [1, -pole], block[channel], zi=states[channel]
            )
        for estimate in stream.push(block.T + poles):
            windows, detections = windows + 1, detections + len(estimate.detections)
            ids |= {track.id for track in estimate.tracks}
    measured = f"{len(ids)} tracks; {detections} detections in {windows:,} windows"
    yield Row(f"Ten minutes of coloured noise at {rate_hz / 1e3:g} kS/s", measured, "none", not ids)


def faint() -> Iterator[Row]:
    for snr_db in (-4, -6, -8, -10):
        sources = [talker(1e5 * k + 700 * k * k, 40.0 * k, snr_db) for k in range(-4, 5) if k]
        stream = arrayloc.Stream(ARRAY, CARRIER_HZ, rate=RATE_HZ, scan=True, hop=f"{WINDOW_S}s")
        counts = [len(estimate.detections) for estimate in stream.push(capture(sources, 0.5, 0))]
        share = np.mean(counts) / len(sources)
        yield Row(f"A talker at {snr_db} dB", f"found in {share:.0%} of windows", "", True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", help="any of busy, noise, faint (default: all)")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--noise-rate", type=float, default=240e3, metavar="HZ")
    options = parser.parse_args()
    studies = {"busy": busy(options.seeds), "noise": noise(options.noise_rate), "faint": faint()}
    if unknown := set(options.studies) - set(studies):
        parser.error(f"there is no study {unknown.pop()!r}")
    report(row for name in options.studies or studies for row in studies[name])


if __name__ == "__main__":
    main()
