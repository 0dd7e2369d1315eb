import re
import shlex

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from pipeline.app.cli import main
from pipeline.app.inspection.suggestion import format_channels
from pipeline.estimation.diagnosis import UNCALIBRATED
from pipeline.parsing.quantities import parse_channels
from tests.support import waves
from tests.support.processes import arrayloc


@pytest.fixture
def inspect(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def report(*words):
        assert main(["inspect", *map(str, words)]) == 0
        return capsys.readouterr().out

    return report


@pytest.fixture
def samples():
    return waves.draw(np.random.default_rng(0), waves.line(6), [(20, None)], 8192, snr_db=20)


def suggested(report):
    return shlex.split(report.split("Try:\n")[1].splitlines()[0])[1:]


def bearing_from_suggestion(report):
    estimates = arrayloc(*suggested(report), "--out", "-").estimates()
    return estimates[-1]["detections"][0]["azimuth_deg"]


def test_faults_and_stand_ins_are_named(inspect, samples):
    samples[:, 1] = np.roll(samples[:, 1], 37)
    samples[:, 4] = np.nan
    np.save("my 'best' take.npy", samples)
    report = inspect("my 'best' take.npy")
    assert re.search(r"(?m)^ +1 +20\.\d +- +0\.0\d +37  out of step$", report)
    assert "Channel 1 is out of step" in report
    assert "Channel 4 is dead" in report
    assert "--channels 0,2-3,5" in report
    assert re.findall(r"(?m)^  (--\w+):", report) == ["--array", "--frequency"]


def test_the_suggestion_for_bare_samples_runs_as_it_stands(inspect, samples):
    samples[:, 1] = np.roll(samples[:, 1], 37)
    np.save("my 'best' take.npy", samples)
    assert bearing_from_suggestion(inspect("my 'best' take.npy")) == pytest.approx(20, abs=0.1)


def test_the_suggestion_for_microphones_tunes_to_the_sound_and_runs(inspect):
    rng, time_s = np.random.default_rng(0), np.arange(48_000)[:, None] / 16_000
    phases = np.pi * np.arange(3) * np.sin(np.radians(-25))
    sound = 0.3 * np.cos(2 * np.pi * 1500 * time_s + phases) + 0.01 * rng.normal(size=(48_000, 3))
    soundfile.write("whistle.wav", sound, 16_000)
    report = inspect("whistle.wav")
    assert "48000 snapshots (3 s)" in report
    assert "1.5 kHz" in report
    assert bearing_from_suggestion(report) == pytest.approx(-25, abs=0.2)


def test_given_options_are_kept_and_clipping_is_counted(inspect, samples):
    samples[:, 2] *= 10
    parts = np.clip(samples.view(np.float32) * 500, -32768, 32767)
    parts.astype("<i2").tofile("capture.bin")
    options = ["--array", "ula:6:6cm", "--frequency", "2400000001", "--datatype", "ci16_le"]
    report = inspect("capture.bin", *options)
    assert "Channel 2 is clipping" in report
    assert "2.400000001 GHz" in report
    assert suggested(report) == ["run", "capture.bin", *options]
    assert "stand-ins" not in report


def test_only_a_bounded_part_of_a_huge_file_is_read(inspect, samples, tmp_path):
    with (tmp_path / "huge.cf32").open("wb") as file:
        samples.tofile(file)
        file.truncate(48 * 10**9)
    report = inspect("huge.cf32", "--channel-count", 6, "--start", 100)
    assert "length    1000000000 snapshots" in report
    assert int(re.search(r"examined +(\d+) snapshots from snapshot 100", report)[1]) < 300_000


def test_nan_snapshots_and_a_dc_offset_are_reported(inspect, samples):
    samples += 10
    samples[100:110] = np.nan
    np.save("offset.npy", samples)
    report = inspect("offset.npy")
    assert "NaN or infinity, which run skips: 10" in report
    assert re.search(r"(49|50|51)% of the power is constant.*--remove-dc", report)


def test_the_channel_count_that_fits_is_proposed(inspect):
    x = waves.draw(np.random.default_rng(0), waves.line(8), [(20, None)], 8000, snr_db=10)
    x.tofile("eight.cf32")
    report = inspect("eight.cf32", "--array", "ula:5:0.5wl", "--frequency", "1GHz")
    assert "its samples fit 8" in report
    assert "--array ula:8:0.5wl --frequency 1000000000 --channel-count 8" in report
    assert "No fault" in inspect("eight.cf32", "--channel-count", 8)


def test_a_weak_channel_is_kept_and_a_nan_channel_costs_no_snapshots(inspect, samples):
    samples[:, 2] *= 0.07
    samples[:, 4] = np.nan
    np.save("a.npy", samples)
    report = inspect("a.npy")
    assert "Channel 2 is weak" in report
    assert "run skips" not in report
    assert suggested(report)[-2:] == ["--channels", "0-3,5"]


def test_each_signal_is_listed_with_its_direction(inspect):
    time = np.arange(2**15)[:, None]
    x = np.random.default_rng(0).normal(scale=0.1, size=(len(time), 4, 2)) @ [1, 1j]
    for cycles, azimuth in [(-0.2, 30), (0.1, -10)]:
        x += np.exp(2j * np.pi * (cycles * time + np.sin(np.radians(azimuth)) * np.arange(4) / 2))
    np.save("a.npy", x)
    report = inspect("a.npy", "--array", "ula:4:0.5wl", "--frequency", "1GHz", "--rate", "1MHz")
    found = re.findall(r"(?m)^  ([\d.]+) [MG]Hz.*azimuth (\S+)°", report)
    assert np.array(found, float) == pytest.approx(np.array([[999.8, 30], [1.0001, -10]]), abs=0.1)


def test_an_uncalibrated_array_is_named_as_the_fault(inspect, samples):
    np.save("a.npy", samples * np.exp(1j * np.array([0, 2.1, -0.7, 3, 0.4, -2.2])))
    report = inspect("a.npy", "--array", "ula:6:0.5wl", "--frequency", "1GHz")
    assert UNCALIBRATED in report


def test_a_covariance_is_inspected_as_one(inspect, samples):
    np.save("r.npy", samples.T @ samples.conj() / len(samples))
    report = inspect("r.npy", "--snapshots", 8192, "--array", "ula:6:0.5wl", "--frequency", "1GHz")
    assert "azimuth +20.0°" in report
    assert "No fault" in report
    assert "--snapshots 8192" in report


def test_a_files_name_cannot_drive_the_terminal(inspect, samples):
    np.save("\x1b[2J.npy", samples)
    assert "\x1b" not in inspect("\x1b[2J.npy")


def test_a_channel_that_is_not_there_is_refused(capsys):
    assert main(["inspect", "sim:circle", "--channels", "0,16"]) == 1
    assert "16" in capsys.readouterr().err


@given(st.lists(st.integers(0, 12), min_size=1, unique=True))
def test_suggested_channels_read_back(channels):
    assert parse_channels(format_channels(channels)) == tuple(channels)


@pytest.mark.parametrize("number", [3, 7, 11, 16, 20, 24, 29, 33, 37])
def test_aalto_has_three_channels_out_of_step(inspect, recordings, number):
    report = inspect(recordings / "aalto-ula9" / f"signal{number}.mat")
    assert "Channels 1, 2 and 4 are out of step" in report
    assert suggested(report)[-2:] == ["--channels", "0,3,5-8"]
    lags = [abs(int(lag)) for lag in re.findall(r"(-?\d+)  out of step", report)]
    assert lags == pytest.approx([289, 414, 683], abs=1)


def test_other_real_recordings_get_no_false_alarm(inspect, recordings):
    for path in [*recordings.glob("powder-ula4/*.npy"), recordings / "gnuradio/file-meta-sink.dat"]:
        assert "--channels" not in inspect(path)
    for path in recordings.glob("mic-uca6/*.wav"):
        assert suggested(inspect(path))[-2:] == ["--channels", "0-5"]


def test_a_source_that_moves_is_listed_once(inspect):
    report = inspect("sim:default")
    assert report.count(" wide: azimuth ") == 3
    assert "they move" in report
