"""Sources with a band, against hand-computed delays and spectra."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.errors import ArraylocError
from pipeline.model.calibration import Calibration
from pipeline.model.measured_response import Pattern
from pipeline.parsing.calibration_file import format_calibration
from sources.simulator import Renderer, build_scene, load_scene, scene_bound

RATE = 10_000


def scene_of(*sources, array=((0, 0, 0), (0, 3, 0)), **keys):
    """Waves travel a metre in a snapshot."""
    sources = [{"azimuth_deg": 90, "snr_db": 80} | source for source in sources]
    return build_scene(array, 21_234, sources, rate=RATE, wave_speed=RATE, **keys)


def render(scene, count=2**14, start=0):
    return Renderer(scene).samples(start, start + count).astype(complex) / 1e4


def spectrum(signal):
    power = np.abs(np.fft.fft(signal * np.blackman(len(signal)))) ** 2
    return np.fft.fftfreq(len(signal), 1 / RATE), power / power.sum()


@pytest.mark.parametrize("modulation", ["noise", "carrier", "fm", "qpsk"])
@pytest.mark.parametrize("start", [100, 10**10])
def test_a_signal_has_its_band_its_power_and_a_true_delay(modulation, start):
    scene = scene_of({"offset": -2345.6, "bandwidth": 1000, "modulation": modulation})
    late, early = render(scene, start=start).T
    turn = np.exp(2j * np.pi * 21_234 * 3 / RATE)
    assert np.abs(early[:-3] - turn * late[3:]).max() < 2e-3
    assert np.mean(np.abs(late) ** 2) == pytest.approx(0.1, rel=0.1)
    frequencies, shares = spectrum(late)
    assert shares @ frequencies == pytest.approx(-2345.6, abs=25)
    assert shares[np.abs(frequencies + 2345.6) < 520].sum() > 0.99
    assert shares[np.abs(frequencies + 2345.6) > 1000].sum() < 1e-5
    if modulation in ("carrier", "fm"):
        assert np.abs(late) == pytest.approx(0.1**0.5, rel=0.01)


def test_qpsk_has_four_phases_after_its_matched_filter():
    signal = render(scene_of({"bandwidth": 1350, "modulation": "qpsk"}), 10_000)[:, 0]
    edge = np.clip((np.abs(np.fft.fftfreq(10_000, 1 / RATE)) - 325) / 350, 0, 1)
    symbols = np.fft.ifft(np.fft.fft(signal) * np.cos(np.pi / 2 * edge))[200:-200:10]
    assert symbols**4 == pytest.approx(-(0.135**2), rel=0.1)


def test_bursts_keep_their_times():
    burst = {"bandwidth": 4000, "modulation": "fm", "appears": 0.01, "vanishes": 0.03, "every": 0.1}
    on = np.flatnonzero(np.abs(render(scene_of(burst), 2000)[:, 0]) > 0.3)
    assert on[[0, -1]] == pytest.approx([100, 1300], abs=2)
    assert len(on) == pytest.approx(400, abs=4)


def test_correlated_sources_are_one_signal_by_two_paths():
    samples = render(scene_of({"bandwidth": 2000}, {"bandwidth": 2000}, correlation=1))
    assert samples.var() == pytest.approx(4 * 0.2, rel=0.1)


def test_a_moving_source_is_heard_where_it_is():
    mover = {"modulation": "carrier", "times": [0, 1], "azimuth_deg": [0, 10]}
    samples = render(scene_of(mover, array=[[0, 0, 0], [0, 0.5, 0]]), RATE)[200:-200]
    leads = 0.5 * np.sin(np.radians(np.arange(200, RATE - 200) / 1000))
    assert np.angle(samples[:, 1] / samples[:, 0]) == pytest.approx(
        2 * np.pi * 2.1234 * leads, abs=2e-3
    )


@settings(max_examples=10)
@given(st.integers(0, 20_000), st.integers(1, 9000))
def test_any_stretch_is_the_same_however_it_is_reached(start, length):
    scene = scene_of({}, {"offset": 3000, "bandwidth": 500, "modulation": "qpsk"})
    assert np.array_equal(render(scene, length, start), render(scene, start + length)[start:])


def test_scenes_of_version_1_keep_their_samples():
    first = Renderer(replace(load_scene("planar"), spreading=True)).samples(5000, 5001)[0, :2]
    assert first == pytest.approx([(-0.379508 - 0.030621j), (-0.428004 - 1.021657j)], abs=1e-5)


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        ({"frequency": 30_000, "bandwidth": 10}, {}, "reaches 8771 Hz from the carrier"),
        ({"offset": 100}, {}, "needs a width"),
        ({"offset": 1, "frequency": 21_000}, {}, "either its frequency"),
        ({"modulation": "qspk"}, {}, "Did you mean 'qpsk'"),
        ({"range": 1, "range_m": 1}, {}, "given twice"),
        ({}, {"array_offset": [1e9, 0, 0]}, "too many to render"),
    ],
)
def test_mistakes_are_named(source, keys, message):
    with pytest.raises(ArraylocError, match=message):
        scene_of(source, **keys)


def test_more_snapshots_than_can_be_counted():
    with pytest.raises(ArraylocError, match="Shorten the duration"):
        build_scene("ula:4:0.5wl", "1000GHz", [], rate="1000GHz", duration=1e9)


def test_the_bound_of_a_delay_has_its_closed_form():
    """Knapp and Carter (1976): the information is 2N ω² s² / (1 + 2s), averaged over the band."""
    source = {"azimuth_deg": 0, "snr_db": 3, "offset": 2000, "bandwidth": 4000}
    (bound,) = scene_bound(scene_of(source), 1000)
    snr, omega_squared = 10**0.3, (2 * np.pi) ** 2 * (23_234**2 + 4000**2 / 12)
    delay_std = (2 * 400 * omega_squared * snr**2 / (1 + 2 * snr)) ** -0.5
    assert bound.azimuth_std_deg == pytest.approx(np.degrees(delay_std * RATE / 3), rel=1e-4)
    assert (bound.range_m, bound.elevation_deg, bound.frequency_hz) == (None, None, 23_234)


def test_what_two_elements_cannot_tell_has_no_bound():
    (bound,) = scene_bound(scene_of({"azimuth_deg": 10, "range_m": np.float64(5)}), 100)
    assert (bound.azimuth_std_deg, bound.range_m, bound.range_std_m) == (None, 5, None)


@pytest.mark.parametrize("rate", [None, 1e3])
def test_a_calibration_file_gives_the_antennas_and_the_receiver(tmp_path, rate):
    coupling, gains = np.array([[1, 0.3j], [0.2, 1]]), np.array([1, 2j])
    positions = np.array([[0, -0.25, 0], [0, 0.25, 0]])
    pattern = Pattern(299_792_458, np.ones(2, complex), coupling)
    path = tmp_path / "antennas.toml"
    path.write_text(format_calibration(Calibration(gains, (pattern,), positions), "a test"))
    sources = [{"azimuth_deg": 30, "snr_db": 100}]
    scene = build_scene(positions, 299_792_458, sources, rate=rate, calibration=path)
    (sample,) = render(scene, 1, start=50)
    expected = gains * (coupling @ np.exp(1j * np.pi * positions[:, 1]))
    assert sample[1] / sample[0] == pytest.approx(expected[1] / expected[0], rel=1e-3)
