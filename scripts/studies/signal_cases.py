"""Scenes whose true signals are known, played through the estimator, tracker and beamformer."""

from typing import Any, NamedTuple

import numpy as np

import arrayloc
from pipeline.beamforming.signal import Signal
from pipeline.model.types import Complexes, Reals

LIGHT_M_S = 299_792_458.0
CARRIER_HZ, RATE_HZ = 3.5e9, 100e3
WAVELENGTH_M = LIGHT_M_S / CARRIER_HZ
LINE_M = np.outer(np.arange(64) - 31.5, [0, WAVELENGTH_M / 2, 0])
# Azimuth in degrees, range in wavelengths and SNR in dB at one antenna.
USERS = np.array([[20.0, 25, 0], [20, 150, 0], [-35, 60, 20]])
_LOOP_SYMBOLS, _LOOP_GAIN = 100, 0.05


class Separation(NamedTuple):
    signals: list[list[Signal]]  # each user's stretches
    symbols: Complexes  # (users, snapshots)
    sinrs_db: Reals
    best_db: Reals
    delay_and_sum_db: Reals
    samples: Complexes


def receive(
    samples: Complexes, positions_m: Reals, carrier_hz: float, rate_hz: float, **options: Any
) -> list[list[Signal]]:
    """Each track's stretches."""
    stream = arrayloc.Stream(positions_m, carrier_hz, rate=rate_hz, signals=True, **options)
    stream.push(samples.astype(np.complex64))
    stream.finish()
    signals = stream.take_signals()
    ids = sorted({signal.id for signal in signals})
    return [[signal for signal in signals if signal.id == number] for number in ids]


def waves(azimuth_deg: Reals, range_wl: Reals) -> Complexes:
    """Spherical waves (..., 64) on the line, from distances worked out here."""
    azimuth, range_m = np.radians(azimuth_deg)[..., None], range_wl[..., None] * WAVELENGTH_M
    distances_m = np.hypot(range_m * np.cos(azimuth), range_m * np.sin(azimuth) - LINE_M[:, 1])
    return np.exp(-2j * np.pi * (distances_m - range_m) / WAVELENGTH_M)


def channel_errors(random: np.random.Generator, count: int) -> Complexes:
    """Within ±1 dB and ±2°."""
    gains_db, phases_deg = random.uniform(-1, 1, count), random.uniform(-2, 2, count)
    return np.exp(np.log(10) / 20 * gains_db + 1j * np.radians(phases_deg))


def qpsk(random: np.random.Generator, *shape: int) -> Complexes:
    return np.exp(1j * np.pi / 4 * np.array([1, 3, 5, 7]))[random.integers(4, size=shape)]


def noise(random: np.random.Generator, *shape: int) -> Complexes:
    return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] / np.sqrt(2)


def follower(tracks: list[list[Signal]], true: Complexes) -> list[Signal]:
    """The track whose samples are most like a true signal."""

    def likeness(stretches: list[Signal]) -> float:
        return sum(abs(np.vdot(s.samples, _beside(s, true))) for s in stretches)

    return max(tracks, key=lambda stretches: likeness(stretches) / _norm(stretches))


def _norm(stretches: list[Signal]) -> float:
    return float(np.linalg.norm(np.concatenate([signal.samples for signal in stretches])))


def _beside(signal: Signal, true: Complexes) -> Complexes:
    return true[signal.first_sample :][: len(signal.samples)]


def aligned(stretches: list[Signal], true: Complexes) -> tuple[Complexes, Complexes]:
    """A track's samples and the truth beside them."""
    found = np.concatenate([signal.samples for signal in stretches])
    return found, np.concatenate([_beside(signal, true) for signal in stretches])


def sinr_db(found: Complexes, true: Complexes) -> float:
    """With one gain for the whole signal, so that any jump in phase or level counts as noise."""
    wanted = true * np.vdot(true, found) / np.vdot(true, true)
    return float(20 * np.log10(np.linalg.norm(wanted) / np.linalg.norm(found - wanted)))


def three_users(seed: int, errors: bool = False, snapshots: int = 20_480) -> Separation:
    random = np.random.default_rng(seed)
    ideal = waves(USERS[:, 0], USERS[:, 1])
    true = ideal * 10 ** (USERS[:, 2:] / 20) * (channel_errors(random, 64) if errors else 1)
    symbols = qpsk(random, 3, snapshots)
    samples = symbols.T @ true + noise(random, snapshots, 64)
    tracks = receive(samples, LINE_M, CARRIER_HZ, RATE_HZ)
    signals = [follower(tracks, own) for own in symbols]

    covariance = true.T @ true.conj() + np.eye(64)
    best = [np.vdot(a, np.linalg.solve(covariance - np.outer(a, a.conj()), a)).real for a in true]
    return Separation(
        signals,
        symbols,
        np.array([sinr_db(*aligned(*pair)) for pair in zip(signals, symbols, strict=True)]),
        10 * np.log10(best),
        np.array([sinr_db(samples @ a.conj(), own) for a, own in zip(ideal, symbols, strict=True)]),
        samples,
    )


def moving_user(seed: int, snapshots: int = 100_000) -> tuple[int, int]:
    """The wrong symbols and all symbols of a user who walks past the bearing of another.

    The demodulator takes its phase from the first symbols, and then follows its own decisions with
    a loop so slow that a jump would cost hundreds of them.
    """
    random, times_s = np.random.default_rng(seed), np.arange(snapshots) / RATE_HZ
    symbols = qpsk(random, 3, snapshots)
    azimuths_deg = 20 + 8 * (times_s - times_s.mean())
    samples = symbols[0, :, None] * waves(azimuths_deg, 25 + 5 * times_s)
    samples += symbols[1:].T @ (waves(USERS[1:, 0], USERS[1:, 1]) * 10 ** (USERS[1:, 2:] / 20))
    tracks = receive(samples + noise(random, snapshots, 64), LINE_M, CARRIER_HZ, RATE_HZ)
    found, true = aligned(follower(tracks, symbols[0]), symbols[0])
    phase, wrong = np.angle(np.vdot(true[:_LOOP_SYMBOLS], found[:_LOOP_SYMBOLS])), 0
    for start in range(0, len(found), _LOOP_SYMBOLS):
        block = found[start : start + _LOOP_SYMBOLS] * np.exp(-1j * phase)
        decided = (np.sign(block.real) + 1j * np.sign(block.imag)) / np.sqrt(2)
        wrong += int(np.sum(abs(decided - true[start : start + _LOOP_SYMBOLS]) > 1))
        phase += _LOOP_GAIN * np.angle(np.vdot(decided, block))
    return wrong, len(found)


def two_talkers(seed: int, contrast_db: float = 0.0, seconds: float = 0.4) -> Reals:
    """How far below each FM talker the other comes out, in dB, on an imperfect circle of five."""
    random, rate_hz, carrier_hz = np.random.default_rng(seed), 48e3, 446e6
    times_s, turns = np.arange(round(seconds * rate_hz)) / rate_hz, np.arange(5) * 2 * np.pi / 5
    positions_m = 0.22 * np.c_[np.cos(turns), np.sin(turns), 0 * turns]
    azimuths = random.uniform(0, 2 * np.pi) + np.radians([0.0, random.uniform(40, 180)])[:, None]
    true = np.exp(2j * np.pi * 0.22 * carrier_hz / LIGHT_M_S * np.cos(azimuths - turns))
    true *= channel_errors(random, 5) * 10 ** (np.array([[20], [20 - contrast_db]]) / 20)
    knots_s = np.arange(0, seconds, 1 / 3000)
    voices = [np.interp(times_s, knots_s, random.standard_normal(len(knots_s))) for _ in true]
    talk = np.exp(2j * np.pi * np.cumsum(1500 * np.array(voices), axis=1) / rate_hz)
    samples = talk.T @ true + noise(random, len(times_s), 5)
    tracks = receive(samples, positions_m, carrier_hz, rate_hz)
    if len(tracks) < 2:
        return np.zeros(2)
    rejections_db = []
    for talker, azimuth in enumerate(azimuths[:, 0]):
        own = max(tracks, key=lambda s: np.cos(np.radians(s[-1].source.azimuth_deg) - azimuth))
        gains = np.array([true @ signal.weights.conj() for signal in own])
        powers = np.mean(abs(gains) ** 2, axis=0)
        rejections_db.append(10 * np.log10(powers[talker] / powers[1 - talker]))
    return np.array(rejections_db)
