"""Steady sources before arrays whose elements are close together."""

import numpy as np
import pytest

import arrayloc
from pipeline.estimation.wideband.band import Band
from pipeline.estimation.wideband.joint import GRATING_LOBES, POOR_FIT
from pipeline.estimation.wideband.likelihood import Likelihood
from pipeline.estimation.wideband.plan import SQUINT_WARNING, is_wide
from pipeline.estimation.wideband.sources import NO_SOURCES
from pipeline.model.bound import cramer_rao_std
from pipeline.model.geometry import Geometry
from pipeline.model.layout import parse_preset
from pipeline.model.manifold import Manifold
from pipeline.model.region import Region
from pipeline.model.response import Response
from sources.simulator import Renderer, build_scene
from tests.support.wideband import assert_near, binned, polar, receive, solve

LINE = parse_preset("ula:16:0.5wl").metres(1.0)
PAIR = [(polar(-35), 20), (polar(40, 15), 5)]


@pytest.mark.parametrize("snr_db", [-15, 25])
def test_three_near_sources_get_the_bound_as_their_error_bars(snr_db):
    truth = [(-50, 20), (5, 12), (30, 25)]
    found, warnings = solve(LINE, receive(LINE, [(polar(*t), snr_db) for t in truth], 0.4), 0.4)
    places = np.array([(np.radians(azimuth), 0, 1 / far) for azimuth, far in truth])
    powers, slices = 10 ** (snr_db / 10) * np.eye(3), np.linspace(0.825, 1.175, 8)
    bound = cramer_rao_std(Response(LINE, 1.0), slices, places, powers, 1024, [True, False, True])
    assert not warnings
    for detection, place, deviations in zip(found, truth, bound, strict=True):
        assert_near(detection, *place)
        assert detection.azimuth_std_deg == pytest.approx(
            1.05 * np.degrees(deviations[0]), rel=0.15
        )
        assert detection.snr_db == pytest.approx(snr_db, abs=0.7)


def test_the_gradient_and_information_are_those_of_the_full_matrices():
    response = Response(LINE[:6], 1.0)
    window = binned(response, receive(LINE[:6], [(polar(10, 9), 0), (polar(-20, 7), 3)], 0.3), 0.3)
    manifold = Manifold(response, 1.0, Region(Geometry.of(response, 1.0)))
    start = NO_SOURCES.plus(np.array([0.19, 0, 0.1])).plus(np.array([-0.33, 0, 0.15]))
    fit = Likelihood(band := Band(window.stack, window.bank, 0.5, 8), manifold, start)

    def model(change):
        places = manifold.region.places(
            start.coordinates + np.insert(change[:4].reshape(2, 2), 1, 0, 0).T
        )
        rows = response.steering(places, band.frequencies_hz[:, None])
        return rows.mT * (fit.powers + change[4:])[:, None] @ rows.conj() + fit.noise[
            :, None, None
        ] * np.eye(6)

    inverse = np.linalg.inv(model(np.zeros(6)))
    slopes = np.array([inverse @ (model(h) - model(-h)) / 2e-6 for h in 1e-6 * np.eye(6)])
    excess = inverse @ band.matrices - np.eye(6)
    gradient = np.einsum("f,ifmn,fnm->i", band.weights, slopes, excess).real
    fisher = np.einsum("f,ifmn,jfnm->fij", band.weights, slopes, slopes).real
    of_places = np.linalg.inv(np.linalg.inv(fisher)[:, :4, :4]).sum(axis=0)
    assert fit.gradient == pytest.approx(gradient[:4], rel=1e-3)
    assert fit.information == pytest.approx(of_places, rel=1e-2, abs=1e-4 * of_places.max())


def test_sources_in_different_parts_of_the_band_are_told_apart_and_measured():
    sources = [(polar(20), 10, -0.4, -0.2), (polar(21), 0, 0.05, 0.45)]
    low, high = solve(LINE, receive(LINE, sources, 0.4), 0.4)[0]
    assert_near(low, 20)
    assert_near(high, 21)
    assert (low.frequency_hz, low.bandwidth_hz) == pytest.approx((0.88, 0.08), abs=0.015)
    assert (high.frequency_hz, high.bandwidth_hz) == pytest.approx((1.1, 0.16), abs=0.015)


def test_a_source_50_db_below_another_is_found():
    found, _ = solve(LINE, receive(LINE, [(polar(-30), 40), (polar(25), -10)], 0.3), 0.3)
    assert [one.azimuth_deg for one in found] == pytest.approx([-30, 25], abs=0.5)


def test_a_tone_between_bins_is_placed_at_its_own_frequency():
    (found,), _ = solve(LINE, receive(LINE, [(polar(55), 50, 0.2031, 0.2032)], 0.3), 0.3)
    assert found.azimuth_deg == pytest.approx(55, abs=0.01)


def test_noise_of_uneven_channels_is_no_source():
    assert solve(LINE, receive(LINE, [], 0.3) * np.linspace(0.8, 1.2, 16), 0.3) == ([], ())


def test_array_errors_widen_the_bars_and_add_no_source():
    errors = np.random.default_rng(1).normal(size=(2, 16))
    samples = receive(LINE, PAIR, 0.3, gains=np.exp(0.1 * (errors[0] + 1j * errors[1])))
    (far, near), warnings = solve(LINE, samples, 0.3)
    assert_near(far, -35, std_deg=0.3)
    assert_near(near, 40, 15, std_deg=0.3)
    assert far.azimuth_std_deg > 0.05
    assert not warnings


def test_unknown_phases_leave_the_delays_or_a_warning():
    gains = np.exp(2j * np.pi * np.random.default_rng(0).random(16))
    (far, near), warnings = solve(LINE, receive(LINE, PAIR, 0.4, gains=gains), 0.4)
    assert_near(far, -35, std_deg=0.1)
    assert_near(near, 40, 15, std_deg=0.2)
    assert "delays alone" in warnings[0]
    assert solve(LINE, receive(LINE, PAIR, 0.05, gains=gains), 0.05)[1] == (POOR_FIT,)


@pytest.mark.parametrize(
    ("settings", "azimuths"),
    [
        ({"azimuth_limits": (0, 60)}, [40]),
        ({"range_limits": (30, np.inf)}, [-35]),
        ({"sources": 1}, [-35]),
        ({"sources": 1, "azimuth_limits": (0, 60)}, [40]),
        ({"dead": (0, 7)}, [-35, 40]),
    ],
)
def test_limits_counts_and_dead_channels(settings, azimuths):
    samples = receive(LINE, PAIR, 0.3, 4096)
    samples[:, list(settings.get("dead", ()))] = 0
    found, _ = solve(LINE, samples, 0.3, **settings)
    assert [one.azimuth_deg for one in found] == pytest.approx(azimuths, abs=0.05)


def test_bandwidth_settles_grating_lobes_and_a_tone_cannot():
    sparse = 2 * LINE
    (found,), warnings = solve(sparse, receive(sparse, [(polar(50), 0)], 0.1), 0.1)
    assert_near(found, 50)
    assert not warnings
    tone = receive(sparse, [(polar(50), 40, 0.1, 0.1001)], 0.1)
    assert solve(sparse, tone, 0.1)[1] == (GRATING_LOBES,)
    (found,), warnings = solve(sparse, tone, 0.1, azimuth_limits=(20, 80))
    assert (found.azimuth_deg, warnings) == (pytest.approx(50, abs=0.05), ())


def test_the_fit_is_chosen_unasked_and_one_covariance_warns():
    samples, options = receive(LINE, PAIR, 0.3), {"rate": 3e5, "wave_speed": 1e6}
    result = arrayloc.locate(samples, LINE, 1e6, **options)
    assert [one.azimuth_deg for one in result.detections] == pytest.approx([-35, 40], abs=0.02)
    spectrum = result.spectrum
    assert spectrum.azimuth_deg[spectrum.power_db.argmax()] == pytest.approx(-35, abs=0.5)
    assert (
        SQUINT_WARNING in arrayloc.locate(samples, LINE, 1e6, narrowband=True, **options).warnings
    )
    assert not is_wide(Response(parse_preset("kraken:50cm").metres(1.0)), 150e6, 2.56e6, snr=1e6)


def test_a_strong_fast_source_and_one_that_comes_later_get_one_id_each():
    sources = [
        {"times": [0, 1], "azimuth_deg": [-40, 10], "snr_db": 20},
        {"azimuth_deg": 45, "snr_db": -5, "appears": 0.3},
    ]
    scene = build_scene(LINE, 1e5, sources, rate=3e4, wave_speed=1e5)
    stream = arrayloc.Stream(LINE, 1e5, rate=3e4, wave_speed=1e5, window=2048, hop=1024)
    estimates = stream.push(Renderer(scene).samples(0, 30_000))
    assert {track.id for estimate in estimates for track in estimate.tracks} == {1, 2}
    expected = [-40 + 50 * estimates[-1].time_s, 45]
    assert [track.azimuth_deg for track in estimates[-1].tracks] == pytest.approx(expected, abs=0.5)


def test_a_receivers_stop_band_holds_only_leakage_and_adds_no_source():
    spectra = np.fft.fft(receive(LINE, PAIR, 0.3), axis=0)
    spectra[np.abs(np.fft.fftfreq(len(spectra))) > 0.3] = 0
    (far, near), _ = solve(LINE, np.fft.ifft(spectra, axis=0), 0.3)
    assert (far.azimuth_deg, near.azimuth_deg) == pytest.approx((-35, 40), abs=0.03)
    assert far.bandwidth_hz == pytest.approx(0.18, abs=0.02)
