import numpy as np
import pytest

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
