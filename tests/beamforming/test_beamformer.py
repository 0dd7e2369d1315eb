"""Each case's samples are made here from hand-written phases, so the true signal is known."""

import numpy as np
import pytest

from pipeline.beamforming.beamformer import Beamformer, Stretch
from pipeline.beamforming.signal import Reception
from pipeline.covariance.stack import CovarianceStack
from pipeline.model.response import Response
from pipeline.records import Detection
from tests.support.beams import error_db, form, joined, track

LIGHT, CARRIER_HZ, RATE_HZ, LENGTH = 299792458.0, 446e6, 1e6, 30_000
TURNS = 2 * np.pi * np.arange(5) / 5
CIRCLE = 0.25 * np.c_[np.cos(TURNS), np.sin(TURNS), 0 * TURNS]
TIMES = np.arange(LENGTH) / RATE_HZ


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def arriving(signal, azimuth_deg, frequency_hz=CARRIER_HZ):
    leads_m = 0.25 * np.cos(np.radians(np.atleast_1d(azimuth_deg))[:, None] - TURNS)
    return signal[:, None] * np.exp(2j * np.pi * leads_m * frequency_hz / LIGHT)


def radio(mode="narrowband", positions_m=CIRCLE, centre_hz=CARRIER_HZ, **more):
    return Reception(Response(positions_m), mode, RATE_HZ, centre_hz, CARRIER_HZ, **more)


@pytest.mark.parametrize("dead", [(), (3,)])
@pytest.mark.parametrize(("window", "hop"), [(4096, 1024), (3000, 700), (1000, 5000)])
def test_every_sample_of_both_sources_comes_out_once(window, hop, dead):
    weak, strong = noise(LENGTH, seed=1), 10 * noise(LENGTH, seed=2)
    samples = arriving(weak, 20) + arriving(strong, 130) + 0.01 * noise(LENGTH, 5)
    samples[:, dead] = 0
    tracks = [track(1, 20), track(2, 130)]
    signals = form(radio(), samples, lambda _: tracks, window, hop, first=777, dead=dead)
    for number, true in ((1, weak), (2, strong)):
        found, first = joined(signals, number)
        skipped = first.first_sample - 777
        assert skipped <= max(hop - window, 0)
        assert error_db(found, true[skipped:]) < -28
        assert (first.time_s, first.utc_s - 1e9) == pytest.approx(
            [(777 + skipped) / 1e6] * 2, abs=1e-6
        )
        assert first.samples == pytest.approx(
            samples[skipped:][: len(first.samples)] @ first.weights.conj(), abs=1e-4
        )


def test_the_phase_does_not_jump_as_a_source_moves_even_with_the_origin_far_off():
    def azimuth_deg(sample):
        return 10 + 20 * sample / LENGTH

    samples = arriving(np.ones(LENGTH), azimuth_deg(np.arange(LENGTH))) + 1e-3 * noise(LENGTH, 5)
    reception = radio(positions_m=CIRCLE + np.array([3, 4, 0]))
    found, _ = joined(form(reception, samples, lambda at: [track(1, azimuth_deg(at))]), 1)
    assert np.degrees(abs(np.angle(found)).max()) < 1


def test_a_tuned_band_is_moved_to_zero():
    samples = arriving(np.exp(2j * np.pi * 2.3e6 * TIMES), 20, CARRIER_HZ + 2.3e6)
    reception = radio(centre_hz=CARRIER_HZ + 2.3e6, full_scale=4.0)
    found, first = joined(form(reception, samples, lambda _: [track(1, 20)]), 1)
    assert first.frequency_hz == CARRIER_HZ + 2.3e6
    assert error_db(found, np.full(LENGTH, 0.25)) < -40


def test_a_pause_is_left_out_and_a_bad_sample_is_silenced():
    samples = arriving(np.ones(LENGTH), 20) + 0.01 * noise(LENGTH, 5)
    samples[LENGTH - 5] = np.nan
    signals = form(radio(), samples, lambda at: [track(1, 20, coasting=8192 < at < 20480)])
    given = np.concatenate([s.first_sample + np.arange(len(s.samples)) for s in signals])
    assert given.tolist() == [*range(8192 + 2048), *range(20480 - 2048, LENGTH)]
    assert signals[-1].samples[-5] == 0


def talk(offset_hz, tone_hz, times=TIMES):
    return np.exp(2j * np.pi * offset_hz * times + 2j * np.sin(2 * np.pi * tone_hz * times))


@pytest.mark.parametrize("offset_hz", [-301e3, 100e3, 102e3])
def test_a_scan_shifts_decimates_and_separates_a_shared_channel_from_its_neighbour(offset_hz):
    talkers = [(offset_hz, 1100, 20, 1), (offset_hz, 1700, 130, 2), (offset_hz + 40e3, 900, 20, 20)]
    samples = 0.01 * noise(LENGTH, 5) + sum(
        arriving(level * talk(offset, tone), azimuth, CARRIER_HZ + offset)
        for offset, tone, azimuth, level in talkers
    )
    tracks = [
        track(number, azimuth, frequency_hz=CARRIER_HZ + offset, bandwidth_hz=14e3)
        for number, (offset, _, azimuth, _) in enumerate(talkers)
    ]
    signals = form(radio("scan"), samples, lambda _: tracks, 8192, 2048)
    for number, (offset, tone, _, level) in enumerate(talkers):
        found, first = joined(signals, number)
        assert 28e3 <= first.rate_hz <= 70e3
        left_hz = CARRIER_HZ + offset - first.frequency_hz
        assert abs(left_hz) < 500
        true = level * talk(left_hz, tone, np.arange(len(found)) / first.rate_hz)
        assert len(found) == pytest.approx(LENGTH * first.rate_hz / RATE_HZ, abs=1)
        assert error_db(found[20:-20], true[20:-20]) < -22


def test_a_signal_that_drifts_out_of_its_channel_is_recentred_at_the_same_rate():
    def tracks_at(sample):
        return [track(1, 20, frequency_hz=CARRIER_HZ + 1.5 * sample, bandwidth_hz=14e3)]

    chirp = np.exp(1j * np.pi * 1.5e6 * TIMES**2)
    signals = form(radio("scan"), arriving(chirp, 20), tracks_at, 4096, 1024)
    assert len({signal.frequency_hz for signal in signals}) > 1
    assert abs(joined(signals, 1)[0][20:-150]) == pytest.approx(1, abs=0.1)


def test_two_sounds_come_apart_bin_by_bin():
    hertz = np.fft.rfftfreq(LENGTH, 1 / 16e3)
    spectra = noise(2, len(hertz), seed=3) * ((hertz > 300) & (hertz < 7000))
    leads_s = 0.25 * np.cos(np.radians([[20], [130]]) - TURNS) / 343
    heard = np.einsum("kf,kfm->fm", spectra, np.exp(2j * np.pi * hertz[:, None] * leads_s[:, None]))
    reception = Reception(Response(CIRCLE, 343.0), "wideband", 16e3, 0.0, 0.0, real=True)
    signals = form(reception, np.fft.irfft(heard, axis=0), lambda _: [track(1, 20), track(2, 130)])
    for number, spectrum in enumerate(spectra, start=1):
        found, first = joined(signals, number)
        assert (found.dtype, first.rate_hz) == (np.float32, 16e3)
        assert first.weights.shape == (len(first.weights_hz), 5)
        assert error_db(found, np.fft.irfft(spectrum)) < -20


@pytest.mark.parametrize("mode", ["narrowband", "scan", "wideband"])
@pytest.mark.parametrize("azimuths_deg", [[20, 20], [0, 50, 100, 150, 200, 250, 300]])
@pytest.mark.parametrize("level", [0, 1e-12, 1e12])
def test_one_window_gives_finite_signals_whatever_the_scene(mode, azimuths_deg, level):
    samples = (level * (arriving(noise(999), 20) + 0.1 * noise(999, 5))).astype(np.complex64)
    found = [Detection(a, 1, None, None, None, None, 0, CARRIER_HZ, 9e5) for a in azimuths_deg]
    beamformer = Beamformer(radio(mode))
    beamformer.push(samples, 0)
    stack = CovarianceStack.of_one(samples.T @ samples.conj() / 999, CARRIER_HZ, 999)
    signals = beamformer.separate(found, Stretch(0, 999, stack))
    assert [(s.id, len(s.samples)) for s in signals] == [(k + 1, 999) for k in range(len(found))]
    assert all(abs(signal.samples).max() <= 100 * level for signal in signals)


def test_two_tracks_on_one_source_do_not_spoil_the_null_on_it():
    weak, strong = noise(LENGTH, seed=1), 10 * noise(LENGTH, seed=2)
    samples = arriving(weak, 20) + arriving(strong, 80) + 0.03 * noise(LENGTH, 5)
    signals = form(radio(), samples, lambda _: [track(1, 20), track(2, 80), track(3, 80.001)])
    assert error_db(joined(signals, 1)[0], weak) < -25


def test_a_wide_radio_band_keeps_its_null_where_one_set_of_weights_would_squint():
    """A line of 32 antennas and a band of 30%, with an interferer 20 dB stronger."""
    carrier_hz, offsets = RATE_HZ / 0.3, (np.arange(32) - 15.5) / 2
    line_m = np.outer(offsets * LIGHT / carrier_hz, [0, 1, 0])
    ratios = 1 + np.fft.fftfreq(LENGTH, 1 / RATE_HZ) / carrier_hz
    spectra = noise(2, LENGTH, seed=4) * [[1], [10]] * (abs(ratios - 1) < 0.14)
    cycles = np.sin(np.radians([40, -20]))[:, None, None] * np.outer(ratios, offsets)
    samples = np.fft.ifft(np.einsum("kf,kfm->fm", spectra, np.exp(2j * np.pi * cycles)), axis=0)
    errors_db = []
    for mode in ("wideband", "narrowband"):
        reception = Reception(Response(line_m), mode, RATE_HZ, carrier_hz, carrier_hz)
        found, _ = joined(form(reception, samples, lambda _: [track(1, 40), track(2, -20)]), 1)
        errors_db.append(error_db(found, np.fft.ifft(spectra[0])))
    assert errors_db[0] < -25 < -15 < errors_db[1]
