"""`read`, `Stream`, `simulate` and `bound`."""

import numpy as np
import pytest

import arrayloc
from arrayloc import ArraylocError
from tests.support.processes import arrayloc as command

ARRAY = "ula:8:0.5wl", 1e9
SAMPLES = arrayloc.simulate(*ARRAY, [{"azimuth_deg": 20, "snr_db": 10}], snapshots=3000, seed=1)
OPTIONS = {"rate": 1e4, "window": "40ms", "hop": 200, "position": (60.2, 24.8), "heading": 90}


@pytest.fixture
def capture(tmp_path):
    np.save(tmp_path / "capture.npy", SAMPLES)
    return tmp_path / "capture.npy"


def pushed(sizes):
    stream, buffer = arrayloc.Stream(*ARRAY, stream="capture", **OPTIONS), SAMPLES.copy()
    for block in np.split(SAMPLES, np.cumsum(sizes)):
        buffer[: len(block)] = block  # as a radio's driver refills its own
        yield from stream.push(buffer[: len(block)])


def test_blocks_of_any_size_give_what_the_processes_give(capture):
    flags = "--rate 1e4 --window 40ms --hop 200 --position 60.2,24.8 --heading 90 --out -"
    done = command("run", capture, "--array", ARRAY[0], "--frequency", 1e9, *flags.split())
    logged = done.estimates()
    replayed = arrayloc.Stream(stream="capture", **OPTIONS).replay(arrayloc.read(capture, *ARRAY))
    assert logged[-1]["tracks"][0]["bearing_deg"] == pytest.approx(70, abs=0.2)
    for estimates in (pushed([]), pushed([1, 0, 7, 399, 1000]), replayed):
        for ours, theirs in zip((e.message() for e in estimates), logged, strict=True):
            for key in ("stream", "seq", "end_sample", "time_s", "pose", "warnings"):
                assert ours[key] == theirs[key]
            for key in ("detections", "tracks"):
                assert ours[key] == [pytest.approx(one, abs=1e-3) for one in theirs[key]]


def test_no_window_spans_lost_samples():
    stream = arrayloc.Stream(*ARRAY, window=400, hop=400)
    estimates = stream.push(SAMPLES[:700]) + stream.push(SAMPLES[:900], first_sample=1000)
    assert [estimate.end_sample for estimate in estimates] == [400, 1600]
    with pytest.raises(ArraylocError, match="in order"):
        stream.push(SAMPLES, first_sample=0)


def test_a_recording_gives_its_samples_and_what_it_declares(capture):
    recording = arrayloc.read(capture, *ARRAY, rate="10kHz", start=100, duration=0.05)
    assert np.array_equal(recording.samples, SAMPLES[100:600])
    assert np.array_equal(np.concatenate(list(recording.blocks())), recording.samples)
    assert (recording.frequency_hz, recording.rate_hz) == (1e9, 1e4)
    assert np.diff(recording.array[:, 1]) == pytest.approx(0.1499, abs=1e-4)
    assert arrayloc.locate(recording).detections[0].azimuth_deg == pytest.approx(20, abs=0.2)


def test_an_endless_source_needs_a_duration():
    with pytest.raises(ArraylocError, match="duration"):
        arrayloc.locate(arrayloc.read("sim:default"))
    assert arrayloc.read("sim:default", duration=0.01).samples.shape == (1000, 32)


def test_the_bound_of_one_far_source_is_the_closed_form():
    elements, snapshots, snr = 8, 200, 10.0
    (found,) = arrayloc.bound(*ARRAY, [{"azimuth_deg": 30, "snr_db": 10}], snapshots)
    phase_variance = (
        6 * (1 + 1 / (elements * snr)) / (snapshots * snr * elements * (elements**2 - 1))
    )
    expected = np.degrees(phase_variance**0.5 / (np.pi * np.cos(np.radians(30))))
    assert found.azimuth_std_deg == pytest.approx(expected, rel=1e-4)


def test_position_and_heading_each_override_only_their_part_of_a_recordings_pose(capture):
    recording = arrayloc.read(capture, *ARRAY, position=(60.2, 24.8), heading=90)
    for options, latitude, bearing in ({"heading": 50}, 60.2, 30), ({"position": (1, 2)}, 1, 70):
        (estimate,) = arrayloc.Stream(window="all", **options).replay(recording)
        assert estimate.pose.latitude_deg == latitude
        assert estimate.detections[0].bearing_deg == pytest.approx(bearing, abs=0.2)


def test_each_replay_takes_the_array_of_its_own_recording(capture):
    stream = arrayloc.Stream(window="all")
    for spacing in (0.5, 0.25):
        (estimate,) = stream.replay(arrayloc.read(capture, f"ula:8:{spacing}wl", 1e9))
        sine = np.sin(np.radians(estimate.detections[0].azimuth_deg))
        assert spacing * sine == pytest.approx(0.5 * np.sin(np.radians(20)), abs=0.002)
