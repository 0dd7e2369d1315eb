import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline import ArraylocError, locate
from pipeline.conditioning.tuner import Tuner
from tests.support.waves import CARRIER, draw, gaussian, line, response

RATE = 1e6


def tone(hertz, snapshots=40_000):
    return np.exp(2j * np.pi * hertz / RATE * np.arange(snapshots))[:, None]


@pytest.mark.parametrize("bandwidth", [20e3, 77e3, 600e3])
def test_flat_inside_the_band_and_80_db_down_outside(bandwidth):
    def gain_db(bandwidths):
        samples = tone(100e3 + bandwidths * bandwidth).astype(np.complex64)
        return 20 * np.log10(np.abs(Tuner(1, RATE, 100e3, bandwidth).push(samples)).max())

    assert [gain_db(offset) for offset in (-0.4, 0, 0.4)] == pytest.approx([0, 0, 0], abs=0.01)
    assert max(gain_db(offset) for offset in (-1, -0.55, 0.55, 0.6, 0.8)) < -80


@given(st.integers(1, 900), st.integers(0, 30))
def test_outputs_depend_on_neither_framing_nor_the_start(frame, start):
    samples = gaussian(np.random.default_rng(0), 900, 2).astype(np.complex64)
    whole = Tuner(2, RATE, 1e5, 1.4e5).push(samples)
    tuner = Tuner(2, RATE, 1e5, 1.4e5)
    first = tuner.restart(start)
    pieces = [tuner.push(samples[n : n + frame]) for n in range(start, 900, frame)]
    assert np.abs(np.concatenate(pieces) - whole[first:]).max() < 1e-5


@pytest.mark.parametrize("tune", [10.2e6, 0.2e6], ids=["absolute", "offset"])
def test_a_strong_neighbour_does_not_move_the_bearing_at_the_tuned_wavelength(tune):
    positions = line(6)  # in wavelengths at 10.2 MHz, 2% from the carrier
    wanted, neighbour = (
        tone(200e3) * response(positions, 50),
        tone(230e3) * response(positions, -20),
    )
    samples = wanted + 100 * neighbour + gaussian(np.random.default_rng(1), 40_000, 6)
    metres = positions * CARRIER / 10.2e6
    (found,) = locate(samples, metres, 10e6, rate=RATE, tune=tune, bandwidth=50e3).detections
    assert found.azimuth_deg == pytest.approx(50, abs=0.1)


def test_error_bars_allow_for_the_filters_correlated_noise():
    rng, scores = np.random.default_rng(2), []
    for _ in range(150):
        samples = draw(rng, line(4), [(20, None)], 600)
        # An ideal array, so that the bars hold nothing but the noise.
        options = {"rate": RATE, "bandwidth": 0.51 * RATE, "array_error": 0, "sources": 1}
        (found,) = locate(samples, line(4), CARRIER, **options).detections
        scores.append((found.azimuth_deg - 20) / found.azimuth_std_deg)
    assert np.std(scores) == pytest.approx(1, abs=0.15)


def test_dc_removal_spares_a_band_that_decimation_folds_onto_zero():
    samples = (
        tone(100e3) * response(line(4), 20) + 3 + gaussian(np.random.default_rng(3), 40_000, 4)
    )
    options = {"rate": RATE, "tune": 100e3, "bandwidth": 50e3, "remove_dc": True}
    (found,) = locate(samples, "ula:4:0.5wl", 1e9, **options).detections
    assert found.azimuth_deg == pytest.approx(20, abs=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": RATE, "tune": 1e9}, "--bandwidth"),
        ({"tune": 1e9, "bandwidth": 1e3}, "--rate"),
        ({"rate": RATE, "tune": 1.001e9, "bandwidth": 1e3}, "covers 999500000 to 1000500000"),
        ({"rate": RATE, "bandwidth": 0.01}, "limit"),
        ({"rate": RATE, "bandwidth": 100}, "shorter"),
    ],
)
def test_impossible_bands_are_refused(options, message):
    with pytest.raises(ArraylocError, match=message):
        locate(np.ones((100, 4), complex), "ula:4:0.5wl", 1e9, **options)
