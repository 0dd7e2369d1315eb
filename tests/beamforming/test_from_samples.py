"""Beams behind the real estimator and tracker. scripts/studies/signals.py runs more seeds."""

import numpy as np
import pytest

import arrayloc
from pipeline.model.calibration import Calibration
from pipeline.model.measured_response import Pattern
from pipeline.parsing.calibration_file import format_calibration
from scripts.studies import signal_cases as cases
from tests.support import waves


@pytest.mark.parametrize("errors", [False, True])
def test_two_users_in_one_direction_come_apart_by_range(errors):
    scene = cases.three_users(0, errors)
    assert np.all(scene.best_db - scene.sinrs_db < 1)
    assert np.all((scene.best_db - scene.delay_and_sum_db)[:2] > 4)


def test_a_demodulator_stays_locked_on_a_moving_user():
    assert cases.moving_user(0, 30_000) == (0, 30_000)


@pytest.mark.parametrize("seed", range(3))
def test_two_talkers_on_one_channel_of_an_imperfect_circle(seed):
    assert cases.two_talkers(seed).min() > 20


@pytest.mark.parametrize("mode", ["narrowband", "wideband"])
def test_beams_through_a_measured_response_reach_the_best_sinr_at_the_true_level(mode, tmp_path):
    """The antennas couple, so that their response's norm changes with direction."""
    random, circle = np.random.default_rng(0), waves.circle(5, 0.34)
    coupling = np.eye(5) + 0.3 * waves.gaussian(random, 5, 5)
    pattern = Pattern(waves.CARRIER, np.ones(5, complex), coupling)
    path = tmp_path / "antennas.toml"
    path.write_text(format_calibration(Calibration(np.ones(5, complex), (pattern,), circle), ""))

    true = waves.responses(circle, [(20,), (-75,)]) @ coupling.T * [[3], [30]]
    symbols = cases.qpsk(random, 2, 20_480)
    samples = symbols.T @ true + cases.noise(random, 20_480, 5)
    tracks = cases.receive(samples, circle, waves.CARRIER, 1e5, calibration=path, **{mode: True})
    for wanted, other, sent in zip(true, true[::-1], symbols, strict=True):
        best = np.vdot(wanted, np.linalg.solve(np.outer(other, other.conj()) + np.eye(5), wanted))
        found, sent = cases.aligned(cases.follower(tracks, sent), sent)
        assert cases.sinr_db(found, sent) > 10 * np.log10(best.real) - 1
        level = abs(np.vdot(sent, found)) / len(sent)
        assert level == pytest.approx(np.sqrt(np.mean(abs(wanted) ** 2)), rel=0.02)


CIRCLE, CARRIER_HZ, RATE_HZ = "uca:5:0.22", 446e6, 240e3


def carrier(count, start=0):
    """A bare carrier 30 kHz off centre, from 40°."""
    random, turns = np.random.default_rng(start), np.arange(5) * 2 * np.pi / 5
    phases = 2 * np.pi * 0.22 * (CARRIER_HZ + 30e3) / 299792458 * np.cos(np.radians(40) - turns)
    tone = np.exp(2j * np.pi * 30e3 / RATE_HZ * np.arange(start, start + count))
    return np.outer(tone, np.exp(1j * phases)) + 0.1 * cases.noise(random, count, 5)


def assert_is_that_carrier(signals):
    """Each stretch, moved back by its own frequency and time, has the one phase."""
    for signal in signals:
        times_s = signal.time_s + np.arange(len(signal.samples)) / signal.rate_hz
        left_hz = CARRIER_HZ + 30e3 - signal.frequency_hz
        still = signal.samples * np.exp(-2j * np.pi * left_hz * times_s)
        assert np.median(abs(still - 1)) < 0.1


@pytest.mark.parametrize("options", [{"narrowband": True}, {"scan": True}])
def test_lost_samples_are_a_pause(options):
    stream = arrayloc.Stream(CIRCLE, CARRIER_HZ, rate=RATE_HZ, signals=True, **options)
    for start in (0, 100_000):
        stream.push(carrier(60_000, start), start)
    stream.finish()
    signals = stream.take_signals()
    assert {signal.id for signal in signals} == {1}
    assert_is_that_carrier(signals)
    given_s = sum(len(signal.samples) / signal.rate_hz for signal in signals)
    assert given_s == pytest.approx(120_000 / RATE_HZ, rel=0.03)


def test_an_empty_band_that_turns_to_a_scan_gives_the_newcomers_signal():
    stream = arrayloc.Stream(CIRCLE, CARRIER_HZ, rate=RATE_HZ, signals=True)
    stream.push(0.1 * cases.noise(np.random.default_rng(1), 48_000, 5))
    for start in range(48_000, 400_000, 16_000):
        stream.push(carrier(16_000, start))
    signals = stream.take_signals()
    assert signals[-1].rate_hz == 30e3
    assert signals[0].time_s < 0.5  # an empty band is looked at about four times a second
    assert_is_that_carrier([signal for signal in signals if signal.time_s > 0.2])
