"""Each transmitter is one detection, at its own frequency and azimuth, and nothing else is."""

import numpy as np
import pytest

from pipeline.conditioning.settings import ConditioningSettings
from pipeline.errors import ArraylocError
from pipeline.estimation.settings import EstimatorSettings
from pipeline.parsing.quantities import Span
from pipeline.step.detector import Detector
from pipeline.step.listing import list_signals
from tests.support.bands import CARRIER, RATE, Band, run, settings, signals


def assert_finds(band, expected, khz=2.5, degrees=2.5, **keys):
    findings = band.findings(mode="scan", **keys)
    assert findings
    for finding in findings:
        found = sorted(signals(finding), key=lambda one: (round(one[1] / 20), one[0]))
        wanted = sorted(expected, key=lambda one: (round(one[1] / 20), one[0]))
        assert len(found) == len(wanted), found
        assert np.all(np.abs(np.subtract(found, wanted)) <= (khz, degrees)), found
    return findings


def crowded():
    band, expected = Band(), [(25 * k - 137.5, 40 * k % 360 - 160) for k in range(12)]
    for k, (khz, azimuth) in enumerate(expected):
        band.add(band.fm(), 1e3 * khz, azimuth, 3 + 17 * k % 37)
    return band, expected


@pytest.mark.parametrize("method", ["auto", "music"])
def test_far_more_signals_than_antennas_are_found(method):
    assert_finds(*crowded(), estimator=EstimatorSettings(method))


def test_snr_is_within_the_band_and_the_wavelength_is_its_own():
    band = Band()
    band.add(band.noise(50e3), 250e3, 40, 50, 50e3).add(band.noise(50e3), -100e3, 0, 10, 50e3)
    strong, weak = (one.detection() for one in band.findings(mode="scan")[0].measurements)
    assert (weak.snr_db, weak.bandwidth_hz) == (
        pytest.approx(10, abs=0.6),
        pytest.approx(52e3, 0.1),
    )
    assert strong.elevation_deg < 1  # the carrier's wavelength would put a higher band at 2°


TRANSMITTERS = {
    "carrier": (lambda band: 1, 20),
    "carrier far above the sidelobes": (lambda band: 1, 80),
    "3 ms burst": (lambda band: band.fm() * (np.abs(band.times - 0.03) < 0.0015), 45),
    "am with a tone": (lambda band: 1 + 0.8 * np.cos(18e3 * np.pi * band.times), 30),
    "quiet stereo": (lambda band: band.swept(6750 * np.sin(38e3 * np.pi * band.times)), 45),
    "broadcast": (lambda band: band.fm(35e3, 15e3), 40),
    "wide fsk": (lambda band: band.swept(band.symbols([-30e3, 30e3], 4800)), 30),
    "unfiltered qpsk": (lambda band: band.symbols([1, 1j, -1, -1j], 25e3), 50),
    "on-off keying": (lambda band: band.symbols([0, 1], 2000), 45),
    "wide and faint": (lambda band: band.noise(150e3), 2),
}


@pytest.mark.parametrize("name", TRANSMITTERS)
def test_one_signal_is_one_detection(name):
    band, (signal, snr_db) = Band(), TRANSMITTERS[name]
    assert_finds(band.add(signal(band), 131e3, 40, snr_db), [(131, 40)], khz=12, degrees=3)


def test_a_broadcast_does_not_hide_a_channel_25_db_weaker():
    band = Band()
    band.add(band.noise(200e3), 120e3, 40, 30, 200e3).add(band.fm(), 226.25e3, -80, 5)
    assert_finds(band, [(120, 40), (226.25, -80)], khz=4)


def test_neighbours_that_touch_are_parted_where_the_wavefront_changes():
    band, expected = Band(), [(100, 40), (125, 80), (150, -160)]
    for (khz, azimuth), snr_db in zip(expected, (15, 15, 3), strict=True):
        band.add(band.noise(25e3), 1e3 * khz, azimuth, snr_db, 25e3)
    assert_finds(band, expected)


@pytest.mark.parametrize("between", [[], [(106.25, -100)]])
def test_the_seam_between_neighbours_is_fitted_only_if_it_holds_a_signal_of_its_own(between):
    band = Band()
    for khz, azimuth in ((100, 20), (112.5, 130)):
        band.add(band.fm(2000), 1e3 * khz, azimuth, 25)
    for khz, azimuth in between:
        band.add(1, 1e3 * khz, azimuth, 8)
    keys = {"resolution_hz": 1200, "window": "all"}
    assert_finds(band, [(100, 20), (112.5, 130), *between], khz=4, **keys)


def test_sources_may_share_a_channel_or_lie_within_another():
    band = Band().add(Band(seed=1).noise(150e3), -150e3, 120, 10, 150e3)
    band.add(band.fm(), -130e3, -40, 20).add(band.fm(), 1e5, 40, 20).add(band.fm(), 1e5, -80, 20)
    assert_finds(band, [(-150, 120), (-130, -40), (100, 40), (100, -80)], khz=5)


def test_a_strangers_signal_does_not_make_a_weak_channel_a_sideband():
    band, present = Band(), [(75, 40, 8), (100, 40, 32), (125, -80, 8)]
    for khz, azimuth, snr_db in present:
        band.add(band.fm(), 1e3 * khz, azimuth, snr_db)
    assert_finds(band, [one[:2] for one in present])


def test_channels_on_one_mast_stay_apart():
    band = Band()
    for khz, snr_db in ((100, 35), (125, 15), (150, 20)):
        band.add(band.fm(), 1e3 * khz, 40, snr_db)
    assert_finds(band, [(100, 40), (125, 40), (150, 40)])


@pytest.mark.parametrize(
    "others", [[], [(-100, -40, 5)], [(-100, -40, 42)], [(100, -40, 45)], [(5, 120, 45)]]
)
def test_iq_images_go_and_true_signals_on_the_mirror_frequency_stay(others):
    band, present = Band(), [(100, 40, 45), *others]
    for khz, azimuth, snr_db in present:
        band.add(band.fm(), 1e3 * khz, azimuth, snr_db)
    imbalance = 10 ** (-35 / 20) * np.exp(2j * np.pi * band.rng.random(5))
    band.samples += imbalance.astype("c8") * band.samples.conj()
    assert_finds(band, [one[:2] for one in present])


def test_roll_off_a_dc_spike_and_8_bits_make_no_signal():
    band = Band().add(1, 100e3, 40, 45).add(Band(seed=1).fm(), -265e3, -80, 10)
    gains = (1 + (np.fft.fftfreq(len(band.times)) / 0.42) ** 16) ** -0.5
    shaped = np.fft.ifft(np.fft.fft(band.samples, axis=0) * gains[:, None], axis=0)
    band.samples = np.ascontiguousarray(np.round(2 * shaped + 3 * band.white(5)), "c8")
    assert_finds(band, [(100, 40), (-265, -80)])


def test_a_dead_channel_is_left_out_of_every_band():
    band = Band().add(1, 1e5, 40, 20).add(1, -2e5, -80, 20)
    band.samples[:, 2] = 0
    assert "Channel 2" in assert_finds(band, [(100, 40), (-200, -80)])[0].warnings[0]


def test_parts_of_a_band_add_up_to_the_whole():
    band, _ = crowded()
    halves = (ConditioningSettings(tune_hz=at, bandwidth_hz=2e5) for at in (-87.5e3, 112.5e3))
    parts = [signals(band.findings(mode="scan", conditioning=half)[0]) for half in halves]
    assert min(map(len, parts)) >= 5
    whole = signals(band.findings(mode="scan")[0])
    assert np.concatenate(parts) == pytest.approx(np.array(whole), abs=0.05)


def test_chosen_channels_are_watched_and_no_others():
    band, expected = crowded()
    channels = CARRIER - 112.5e3, 37.5e3, 262.5e3  # the last is empty
    conditioning = ConditioningSettings(bandwidth_hz=12.5e3, watch_hz=channels)
    (finding,) = band.findings(conditioning=conditioning, window="all")
    assert np.array(signals(finding)) == pytest.approx(np.array(expected)[[1, 7]], abs=1)


def test_a_finer_resolution_parts_two_carriers():
    band = Band(0.2).add(1, 100e3, 40, 10).add(1, 102e3, 40, 10)
    assert_finds(band, [(100, 40), (102, 40)], khz=0.05, resolution_hz=150, window="all")


def test_an_excerpts_signals_are_listed_by_frequency():
    band, expected = crowded()
    found, _ = list_signals(settings(), list(band.frames(5000)))
    assert [one.azimuth_deg for one in found] == pytest.approx([a for _, a in expected], abs=2)


def test_the_view_holds_the_radio_spectrum():
    detector = Detector(settings(mode="scan"))
    findings = run(detector, Band().add(1, 150e3, 40, 30).frames())
    view = detector.view(findings[-1].measurements)
    frequencies = np.linspace(*view["band_hz"], len(view["power_db"]))
    assert frequencies[np.argmax(view["power_db"])] == pytest.approx(CARRIER + 150e3, abs=1)
    assert np.median(view["power_db"]) == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"window": Span(40)}, "--window"),
        ({"resolution_hz": RATE}, "--resolution"),
        ({"resolution_hz": 1e-6}, "--resolution"),
        ({"conditioning": ConditioningSettings(watch_hz=(1e3, 2e3))}, "--bandwidth"),
        ({"conditioning": ConditioningSettings(bandwidth_hz=1e4, watch_hz=(0, 4e5))}, "not fit"),
    ],
)
def test_a_scan_that_cannot_be_made_says_why(keys, cause):
    with pytest.raises(ArraylocError, match=cause):
        Band(0.001).findings(mode="scan", **keys)
