import numpy as np
import pytest

from pipeline.conditioning.diagnosis_interleave import likely_channel_count


def interleaved(channels, kind, snr_db, seed=0):
    rng, time = np.random.default_rng(seed), np.arange(8000)[:, None]
    line = np.exp(1j * np.pi * np.outer(np.sin(np.radians([20, -35])), range(channels)))
    circle = np.exp(2j * np.cos(2 * np.pi * np.arange(channels) / channels - 0.5))
    white = rng.normal(size=(len(time), 2, 2)) @ [1, 1j] / 2**0.5
    x = {
        "white": white[:, :1] * line[0],
        "circle": white[:, :1] * circle,
        "two": white @ line,
        "tone": np.exp(0.3j * time) * line[0],
        "beating tones": np.exp(2j * np.pi * time * [0.125, -0.125]) @ line,
        "nothing": 0 * time * circle,
    }[kind]
    return (x * 10 ** (snr_db / 20) + rng.normal(size=(*x.shape, 2)) @ [1, 1j] / 2**0.5).ravel()


@pytest.mark.parametrize("kind", ["white", "circle", "two", "tone"])
@pytest.mark.parametrize(("true", "assumed"), [(8, 5), (5, 8), (4, 8), (16, 15), (8, 1)])
def test_the_true_count_is_found(kind, true, assumed):
    assert likely_channel_count(interleaved(true, kind, 10), assumed) == true


@pytest.mark.parametrize("kind", ["white", "circle"])
def test_half_the_true_count_is_noticed(kind):
    assert likely_channel_count(interleaved(8, kind, 10), 4) == 8


@pytest.mark.parametrize("kind", ["white", "circle", "two", "tone", "beating tones", "nothing"])
@pytest.mark.parametrize("snr_db", [-10, 0, 40])
@pytest.mark.parametrize("channels", [4, 8])
def test_the_right_count_is_not_questioned(kind, snr_db, channels):
    assert likely_channel_count(interleaved(channels, kind, snr_db), channels) is None
