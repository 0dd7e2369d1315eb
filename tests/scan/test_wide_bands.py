"""A large array, for which part of a band is already wide."""

import numpy as np
import pytest

import arrayloc

ARRAY, CARRIER, RATE = "ula:24:0.5wl", 1e6, 4e5
WIDE = {"offset": 8e4, "bandwidth": 1.2e5, "azimuth_deg": 50, "snr_db": 15}
NARROW = {"offset": -1.2e5, "bandwidth": 1e3, "azimuth_deg": -30, "snr_db": 20}


def locate(sources, **options):
    samples = arrayloc.simulate(ARRAY, CARRIER, sources, 16_000, rate=RATE)
    return arrayloc.locate(samples, ARRAY, CARRIER, rate=RATE, far_field=True, **options)


def test_a_wide_band_within_a_scan_is_one_source_at_its_true_angle():
    found = sorted(locate([WIDE, NARROW], scan=True).detections, key=lambda one: one.frequency_hz)
    assert [one.azimuth_deg for one in found] == pytest.approx([-30, 50], abs=0.05)
    assert [one.frequency_hz for one in found] == pytest.approx([0.88e6, 1.08e6], abs=5e3)


def test_a_named_method_in_a_scan_is_warned_of_squint():
    assert any("too wide" in said for said in locate([WIDE], scan=True, method="music").warnings)


@pytest.mark.parametrize(("sources", "said"), [([WIDE], "across frequency"), ([NARROW], "scanned")])
def test_unasked_only_a_narrow_signal_calls_for_a_scan(sources, said):
    result = locate(sources)
    assert len(result.detections) == 1
    assert any(said in note for note in result.warnings)


def test_real_tones_are_located_at_their_own_frequencies_however_coarse_the_bins():
    times = np.arange(16_000)[:, None] / 16e3
    samples = 0.3 * np.random.default_rng(0).standard_normal((len(times), 8))
    for tone_hz, azimuth_deg in ((900, 40), (2600, -100)):
        leads_s = 0.05 / 343 * np.cos(np.radians(azimuth_deg) - np.pi / 4 * np.arange(8))
        samples += np.cos(2 * np.pi * tone_hz * (times + leads_s))
    result = arrayloc.locate(samples, "uca:8:5cm", rate=16e3, wave_speed=343, scan=True)
    found = sorted(result.detections, key=lambda one: one.frequency_hz)
    assert [one.frequency_hz for one in found] == pytest.approx([900, 2600], abs=5)
    assert [one.azimuth_deg for one in found] == pytest.approx([40, -100], abs=0.5)
    assert max(one.elevation_deg for one in found) < 7
