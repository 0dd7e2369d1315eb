import numpy as np
import pytest
from scipy.signal import find_peaks

from pipeline.conditioning.filter_bank import BLACKMAN, FilterBank
from pipeline.covariance.sliding_bins import SlidingBins
from pipeline.scan.bands import VALLEY_DB, valleys
from pipeline.scan.occupancy import coherences, inner, occupied, threshold


def white(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2), "f4").view("c8")[..., 0]


@pytest.mark.parametrize(("channels", "snapshots"), [(2, 40), (5, 8), (5, 40), (16, 8)])
def test_noise_passes_the_threshold_as_often_as_stated(channels, snapshots):
    samples = (
        white(20_000, channels, snapshots) * np.geomspace(1, 30, channels, dtype="f4")[:, None]
    )
    pairs, _ = coherences(samples @ samples.conj().transpose(0, 2, 1))
    passed = snapshots * inner(pairs, pairs) > threshold(pairs.shape[1], snapshots, 0.01)
    assert passed.mean() == pytest.approx(0.01, rel=0.25)


def test_coloured_noise_gives_a_band_no_more_often_than_stated():
    samples = white(500 * 32 * 32, 3)
    samples[1:] += np.array([0.95, -0.9j, 0], "c8") * samples[:-1]
    bank = FilterBank(64, 32, 1.0, taper=BLACKMAN)
    snapshots = bank.independent(32, np.arange(65))
    windows = SlidingBins(bank, 3, 32, 32).push(samples)
    alarms = [occupied(coherences(one.stack.matrices)[0], snapshots, 0.1).any() for one in windows]
    assert 0.04 < np.mean(alarms) < 0.13


@pytest.mark.parametrize("ripple_db", [1, 3, 10])
def test_valleys_are_the_minima_of_that_prominence(ripple_db):
    levels_db = ripple_db * white(3000).real.astype(float).cumsum()
    assert valleys(levels_db) == find_peaks(-levels_db, prominence=VALLEY_DB)[0].tolist()
