"""Unasked, an uneven band is scanned and any other gets one covariance."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.conditioning.settings import ConditioningSettings
from pipeline.estimation.settings import EstimatorSettings
from pipeline.parsing.quantities import Span
from pipeline.step.detector import Detector
from pipeline.step.frame import Frame
from pipeline.step.step import Step
from tests.support.bands import CARRIER, RATE, WINDOW, Band, run, settings, signals


def talker(seconds=0.06, since=0.0):
    band = Band(seconds)
    return band.add(band.fm() * (band.times >= since), 100e3, 40, 5)


def summary(findings):
    return [(one.mode, one.end_sample, len(one.measurements)) for one in findings]


def assert_agree(findings, others):
    """A fit from the last window's answer and one from cold differ by a little of an error bar."""
    assert summary(findings) == summary(others)
    for one, other in zip(findings, others, strict=True):
        assert np.array(signals(one)) == pytest.approx(np.array(signals(other)), abs=0.15)


@pytest.mark.parametrize("snr_db", [-100, -15, -8, 0, 40])
@pytest.mark.parametrize("since", [0, 0.0130, 0.0134])  # late in the first look
def test_a_flat_band_gives_what_narrowband_does(snr_db, since):
    band = Band()
    band.add(band.white(len(band.times)) * (band.times >= since), 0, 40, snr_db, RATE)
    band.samples += np.float32(0.3)
    assert_agree(band.findings(), band.findings(mode="narrowband"))


def test_a_receivers_roll_off_leaves_a_band_flat():
    band = Band()
    assert band.add(band.noise(0.8 * RATE), 0, 40, 20, RATE).findings()[0].mode == "narrowband"


@pytest.mark.parametrize("width_hz", [12.5e3, RATE / 2])
def test_an_oversampled_band_is_scanned_from_its_first_window_and_says_so(width_hz):
    band, detector = Band(), Detector(settings())
    findings = run(detector, band.add(band.noise(width_hz), 1e5, 40, 5, width_hz).frames(5000))
    assert_agree(findings, band.findings(mode="scan"))
    assert [one.end_sample for one in findings] == [24_000, 30_000, 36_000]
    assert sum("scanned" in note for note in detector.notes) == 1


@pytest.mark.parametrize(
    "keys",
    [
        {"mode": "narrowband"},
        {"estimator": EstimatorSettings("music")},
        {"estimator": EstimatorSettings(sources=1)},
        {"conditioning": ConditioningSettings(tune_hz=1e5, bandwidth_hz=2e5)},
        {"window": Span(1000), "hop": Span(10_000)},
    ],
)
def test_options_that_speak_of_one_band_rule_out_a_scan(keys):
    assert {one.mode for one in talker().findings(**keys)} == {"narrowband"}


@pytest.mark.parametrize(("seconds", "mode"), [(0.005, "narrowband"), (0.03, "scan")])
@pytest.mark.parametrize("window", [None, "all"])
def test_a_recording_shorter_than_a_window_gets_one_estimate(seconds, mode, window):
    assert [one.mode for one in talker(seconds).findings(window=window)] == [mode]


def test_a_stated_window_fits_the_blocks_between_gaps():
    blocks = list(talker().frames(4096))[::2]
    findings = run(Detector(settings(window=Span(4096))), blocks)
    assert [(one.mode, one.end_sample) for one in findings] == [
        ("scan", block.first_sample + 4096) for block in blocks[:4]
    ]


@pytest.fixture(scope="module")
def late():
    band = talker(0.4, since=0.1)
    for k in range(1, 5):
        band.add(band.fm() * (band.times >= 0.31), -50e3 * k, 40 * k, 10)
    return band, band.findings(7777)


def test_a_band_that_starts_empty_is_scanned_once_it_fills(late):
    band, findings = late
    modes, ends, _ = zip(*summary(findings), strict=True)
    assert modes == tuple(sorted(modes))
    assert 0.1 < ends[modes.index("scan")] / RATE < 0.35
    assert ends[:28] == tuple(range(WINDOW, 190_000, WINDOW // 4))
    assert ends[-1] - ends[-2] == WINDOW  # it is busy by then
    assert_agree(band.findings(), findings)


@pytest.mark.parametrize("start", [70_000, 150_000, 175_000, 218_000])
def test_a_piece_of_a_recording_repeats_the_choice_of_the_whole(late, start):
    (band, whole), planner = late, Detector(settings())
    lead_in = planner.prepare(next(band.frames()))[0].lead_in
    choice = planner.choose(lambda first: band.frames(4000, first))
    piece = Detector(settings(), choice.for_piece(start - lead_in))
    found = run(piece, band.frames(9000, start - lead_in))
    assert_agree(*([one for one in each if one.end_sample > start] for each in (found, whole)))


def test_a_track_keeps_its_id_and_frequency_through_a_retune():
    before, after = talker(0.2), Band(0.2)
    after.add(after.fm(), -50e3, 40, 5)
    moved = (
        replace(frame, first_sample=frame.first_sample + len(before.samples))
        for frame in after.frames(WINDOW, carrier_hz=CARRIER + 150e3)
    )
    step = Step(settings(), "array")
    tracks = [t for f in (*before.frames(), *moved) for e in step.process(f) for t in e.tracks]
    assert {track.id for track in tracks} == {1}
    assert tracks[-1].frequency_hz == pytest.approx(CARRIER + 100e3, abs=1e3)


@pytest.mark.parametrize("mode", ["narrowband", "scan"])
@pytest.mark.parametrize(
    ("snr_db", "bias", "noted"), [(15, 0, True), (-10, 0, True), (-99, 0.3, False)]
)
def test_a_carrier_on_the_centre_does_not_vanish_without_a_word(mode, snr_db, bias, noted):
    band, detector = Band().add(1, 0, 40, snr_db, RATE), Detector(settings(mode=mode))
    band.samples += np.float32(bias)
    assert not signals(run(detector, band.frames(has_dc=True))[0])
    assert any("--keep-dc" in note for note in detector.notes) == noted
    if noted:
        kept = band.findings(mode=mode, conditioning=ConditioningSettings(remove_dc=False))
        assert signals(kept[0]) == [pytest.approx((0, 40), abs=1)]


@pytest.mark.parametrize(("bandwidth_hz", "seconds"), [(500, 0.1), (100, 0.32), (2e5, 0.04)])
def test_a_narrow_tuned_band_gets_a_short_window(bandwidth_hz, seconds):
    conditioning = ConditioningSettings(tune_hz=1e3, bandwidth_hz=bandwidth_hz)
    frame = Frame(np.zeros((1, 5), "c8"), 0, RATE, CARRIER)
    front_end, _ = Detector(settings(conditioning=conditioning)).prepare(frame)
    assert 4 * front_end.hop_samples / RATE == pytest.approx(seconds, rel=0.05)
