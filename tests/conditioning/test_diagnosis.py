import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from pipeline.conditioning.diagnosis import dc_share, diagnose
from pipeline.conditioning.diagnosis_bands import strongest_bands

SNAPSHOTS = 8192
TIME = np.arange(SNAPSHOTS)


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def band(rng, centre, width):
    """Unit-power noise that fills one band, in cycles a sample."""
    signal = scipy.signal.lfilter(scipy.signal.firwin(255, width), 1, noise(rng, SNAPSHOTS))
    return signal / signal.std() * np.exp(2j * np.pi * centre * TIME)


def received(rng, signal, lags, snr_db=10):
    phases = np.exp(2j * np.pi * rng.random(len(lags)))
    delayed = np.column_stack([np.roll(signal, lag) for lag in lags])
    return delayed * phases + noise(rng, SNAPSHOTS, len(lags)) * 10 ** (-snr_db / 20)


def faults(samples, **options):
    return [channel.fault for channel in diagnose(samples, **options)]


@given(st.integers(0, 4), st.integers(1, 3000), st.sampled_from([-1, 1]), st.integers(-5, 30))
def test_any_channel_out_of_step_is_found_with_its_lag(channel, size, sign, snr_db):
    rng = np.random.default_rng(size)
    lags = [sign * size if index == channel else 0 for index in range(5)]
    found = diagnose(received(rng, noise(rng, SNAPSHOTS), lags, snr_db))
    assert [one.lag for one in found] == lags
    assert [one.fault for one in found] == ["out of step" if lag else None for lag in lags]


def test_the_smaller_of_two_receivers_is_the_one_out_of_step(rng):
    found = diagnose(received(rng, band(rng, 0.1, 0.2), [40, 40, 0, 0, 0], snr_db=20))
    assert [(one.lag, one.fault) for one in found[:3]] == [(40, "out of step")] * 2 + [(0, None)]


def test_a_lag_far_shorter_than_the_signal_changes_is_no_fault(rng):
    assert faults(received(rng, band(rng, 0, 0.02), [0, 0, 0, 3], snr_db=30)) == [None] * 4


def test_the_time_that_sound_takes_to_cross_the_array_is_no_fault(rng):
    samples = received(rng, noise(rng, SNAPSHOTS), [0, 4, 9, 500])
    assert faults(samples, travel_samples=20) == [None, None, None, "out of step"]


def test_a_tone_tells_no_lag(rng):
    found = diagnose(received(rng, np.exp(0.3j * TIME), [0, 0, 0]))
    assert [(one.lag, one.fault) for one in found] == [(None, None)] * 3


def test_a_repeating_signal_is_not_a_period_out_of_step(rng):
    found = diagnose(received(rng, np.tile(noise(rng, 64), SNAPSHOTS // 64), [0] * 6, snr_db=-10))
    assert [(one.lag, one.fault) for one in found] == [(0, None)] * 6


def test_two_sources_that_cancel_in_one_pair_of_channels_mimic_no_lag(rng):
    phases = np.exp(1j * np.pi / 3 * np.arange(8))
    samples = band(rng, -0.1, 0.05)[:, None] + np.outer(band(rng, 0.1, 0.05), phases)
    assert faults(samples + 0.1 * noise(rng, SNAPSHOTS, 8)) == [None] * 8


def test_noise_alone_has_no_faults_and_no_bands(rng):
    for snapshots in (200, 1000, SNAPSHOTS):
        samples = noise(rng, snapshots, 16)
        assert faults(samples) == [None] * 16
        assert strongest_bands(samples, real=False) == []


def test_dead_stuck_and_unplugged_channels(rng):
    samples = received(rng, noise(rng, SNAPSHOTS), [0] * 8) + 3
    samples[:, 0], samples[:, 1], samples[:, 2] = 0, 0.7, noise(rng, SNAPSHOTS)
    assert faults(samples) == ["dead", "dead", "unrelated", *[None] * 5]
    assert faults(np.zeros((100, 2), dtype=np.complex64)) == ["dead", "dead"]


@pytest.mark.parametrize("scale", [1e-30, 1e36])
def test_the_scale_does_not_matter(rng, scale):
    samples = (scale * received(rng, band(rng, 0.2, 0.1), [0, 0, 99])).astype(np.complex64)
    assert faults(samples) == [None, None, "out of step"]
    assert dc_share(samples) < 0.01
    assert strongest_bands(samples, real=False)[0].centre == pytest.approx(0.2, abs=0.01)


def test_a_noiseless_carrier_at_zero_hertz_is_not_dead():
    assert faults(np.tile([1, 1j, 0], (100, 1))) == [None, None, "dead"]


def test_power_coherence_and_clipping_match_their_closed_forms(rng):
    first, _ = diagnose(received(rng, noise(rng, SNAPSHOTS), [0, 0], snr_db=0), full_scale=2.0)
    assert first.power_db == pytest.approx(3.01, abs=0.15)
    assert first.coherence == pytest.approx(0.5, abs=0.02)
    # I and Q each lie beyond two standard deviations 4.55% of the time.
    assert first.clipped == pytest.approx(1 - (1 - 0.0455) ** 2, abs=0.01)
    assert dc_share(1 + noise(rng, SNAPSHOTS, 2)) == pytest.approx(0.5, abs=0.02)


def test_bands_are_listed_by_power_and_a_dc_offset_is_none(rng):
    signal = 10 * band(rng, -0.3, 0.1) + 5 * np.exp(2j * np.pi * 0.2 * TIME)
    wide, tone = strongest_bands(received(rng, signal, [0, 0], snr_db=0) + 20, real=False)
    assert (wide.centre, wide.width) == pytest.approx((-0.3, 0.1), abs=0.01)
    assert (wide.share, tone.share) == pytest.approx((100 / 126, 25 / 126), abs=0.03)
    assert tone.centre == pytest.approx(0.2, abs=0.003)


def test_real_samples_have_only_positive_bands(rng):
    samples = np.cos(2 * np.pi * 0.06 * TIME)[:, None] + 0.1 * rng.normal(size=(SNAPSHOTS, 2))
    (tone,) = strongest_bands(samples.astype(np.complex64), real=True)
    assert tone.centre == pytest.approx(0.06, abs=0.003)
