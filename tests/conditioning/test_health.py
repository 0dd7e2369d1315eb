import numpy as np
import pytest

import arrayloc
from pipeline.conditioning.health import LostChannels, channel_faults
from tests.support import waves

NUMBERS = np.arange(6) + 10


def drawn(snr_db=20):
    return waves.draw(np.random.default_rng(0), waves.line(6), [(20, None)], 4096, snr_db=snr_db)


def faults(x, lost=()):
    return channel_faults(np.tril(x.T @ x.conj()) / len(x), len(x), NUMBERS, lost)


@pytest.mark.parametrize("snr_db", [20, -5])
@pytest.mark.parametrize("channel", [0, 5])
def test_a_weak_channel_that_shares_the_signal_is_kept(snr_db, channel):
    x = drawn(snr_db)
    x[:, channel] *= 0.07
    dead, (warning,) = faults(x)
    assert dead == ()
    assert warning.startswith(f"Channel {10 + channel} is 20 dB or more weaker")


def test_noise_alone_crosstalk_and_silence_are_dead():
    x = drawn()
    x[:, 1] = 0.1 * np.random.default_rng(1).normal(size=len(x))
    x[:, 4] = 0.003 * x[:, 3]
    assert faults(x) == ((1, 4), ("Channels 11, 14 are dead. Check the cabling.",))
    assert faults(0 * x)[1][0].startswith("All channels are dead")


def test_a_channel_of_nan_costs_only_itself_and_only_while_it_lasts():
    x, lost = drawn(), LostChannels()
    x[:, 2] = np.nan
    mended = lost.silenced(x, 1000)
    assert np.isfinite(lost.silenced(x[:1], 5096)).all()
    dead, (warning,) = faults(mended, lost.since(5000))
    assert (dead, warning[:36]) == ((2,), "Channel 12 is dead, giving only NaN ")
    assert lost.since(5097) == ()


def test_scattered_nan_is_left_for_the_window_to_skip():
    x, lost = drawn(), LostChannels()
    x[:5, 2] = x[100:200] = np.nan
    assert all(lost.silenced(part, 0) is part for part in (x, x[:3], x[100:200]))


@pytest.mark.parametrize("channel", range(6))
def test_a_channel_that_lost_samples_is_named_and_left_out(channel):
    x = drawn()
    x[:, channel] = np.roll(x[:, channel], 300)
    left_out, (warning,) = faults(x)
    assert left_out == (channel,)
    assert warning.startswith(f"Channel {10 + channel} is unrelated")


@pytest.mark.parametrize("seed", range(10))
def test_such_a_channel_makes_no_false_source_on_a_line_of_five(seed):
    random = np.random.default_rng(seed)
    azimuth_deg = random.uniform(-45, 45)
    x = waves.draw(random, waves.line(5), [(azimuth_deg, None)], 4096, snr_db=25)
    x[:, seed % 5] = np.roll(x[:, seed % 5], 300)
    (found,) = arrayloc.locate(x, "ula:5:0.5wl", 1e9).detections
    assert found.azimuth_deg == pytest.approx(azimuth_deg, abs=0.1)


def test_two_sources_that_cancel_between_neighbours_are_no_fault():
    for count in range(3, 9):
        x = waves.draw(
            np.random.default_rng(0), waves.line(count), [(-30, None), (30, None)], 4096, snr_db=20
        )
        assert channel_faults(x.T @ x.conj() / len(x), len(x), np.arange(count)) == ((), ())


def test_a_channel_in_a_standing_waves_null_is_no_fault():
    random = np.random.default_rng(0)
    draws = random.standard_normal((4096, 7, 2)).view(complex)[..., 0]
    assert faults(5 * draws[:, :1] * np.sin(0.7 * (np.arange(6) - 2)) + draws[:, 1:]) == ((), ())
