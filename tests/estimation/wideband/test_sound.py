"""Six microphones, in a room whose echoes are plane waves from all around."""

import numpy as np
import pytest
import soundfile

import arrayloc
from pipeline.model.layout import parse_preset

RATE = 16_000
RING = parse_preset("uca:6:4.75cm").metres(1.0)


def heard(random, signal, azimuth_deg, echoes=200):
    """The echoes come from 6 ms on, die away in half a second, and outweigh the direct wave."""
    delays_s = np.r_[0, random.uniform(0.006, 0.3, echoes)]
    levels = np.r_[1, 0.35 * 10 ** (-3 * delays_s[1:] / 0.5)]
    directions = random.normal(size=(1 + echoes, 3))
    directions[0] = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg)), 0.3
    leads_s = directions / np.linalg.norm(directions, axis=1, keepdims=True) @ RING.T / 343
    fine = np.zeros((64 * 5000, len(RING)))  # each arrival to a 64th of a sample
    ticks = np.rint(64 * (RATE * (delays_s[:, None] - leads_s) + 10)).astype(int)
    np.add.at(fine, (ticks, np.arange(len(RING))), levels[:, None])
    responses = np.fft.irfft(np.fft.rfft(fine, axis=0)[:2501], axis=0)
    return np.fft.irfft(
        np.fft.rfft(signal)[:, None] * np.fft.rfft(responses, len(signal), 0), axis=0
    )


def syllables(random, count=2 * RATE):
    envelope = np.zeros(count)
    for start in random.integers(0, count - 1500, 8):
        envelope[start : start + 1500] += np.exp(-np.arange(1500) / 500)
    return envelope * random.normal(size=count)


def azimuths(random, sound, **options):
    sound = sound + 0.03 * sound.std() * random.normal(size=sound.shape)
    found = arrayloc.locate(sound, RING, None, rate=RATE, wave_speed=343, **options).detections
    return sorted(one.azimuth_deg for one in found)


def test_talkers_are_counted_and_their_echoes_are_not():
    random, truth = np.random.default_rng(0), [-120, 15, 50]
    voices = [heard(random, syllables(random), azimuth) for azimuth in truth]
    assert azimuths(random, voices[0]) == pytest.approx(truth[:1], abs=1)
    assert azimuths(random, sum(voices)) == pytest.approx(truth, abs=1.5)
    assert azimuths(random, sum(voices), azimuth_limits=(0, 30)) == pytest.approx([15], abs=1.5)
    assert len(azimuths(random, sum(voices), sources=2)) == 2


@pytest.mark.parametrize(("echoes", "truth", "error"), [(0, [-60, 100], 0.3), (200, [100], 4)])
def test_steady_sounds_have_no_onsets_and_are_placed_too(echoes, truth, error):
    random = np.random.default_rng(1)
    sound = sum(heard(random, random.normal(size=RATE), azimuth, echoes) for azimuth in truth)
    assert azimuths(random, sound) == pytest.approx(truth, abs=error)


@pytest.mark.parametrize("level", [0, 1])
def test_silence_and_hiss_hold_nothing(level):
    random = np.random.default_rng(2)
    assert azimuths(random, level * random.normal(size=(RATE, 6))) == []


@pytest.mark.parametrize(("name", "azimuth"), [("A02_X08", -15.7), ("A03_X03", 157.1)])
def test_a_real_talker(recordings, name, azimuth):
    folder = recordings / "mic-uca6"
    sound, rate = soundfile.read(folder / f"{name}.wav")
    result = arrayloc.locate(
        sound[:, :6], str(folder / "positions.csv"), None, rate=rate, wave_speed=343
    )
    assert [one.azimuth_deg for one in result.detections] == pytest.approx([azimuth], abs=2.5)


def test_sound_at_the_speed_of_light_asks_for_the_wave_speed():
    with pytest.raises(arrayloc.ArraylocError, match="--wave-speed 343"):
        arrayloc.locate(np.ones((RATE, 6)), RING, None, rate=RATE)
