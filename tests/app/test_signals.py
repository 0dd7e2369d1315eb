"""The outputs of --signals, read back by other people's programs."""

import errno
import json
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import sigmf
import zmq
from scipy.io import wavfile

from pipeline.app.signals import folder, is_endpoint, open_signals, recordings
from pipeline.errors import ArraylocError
from sources.sigmf import writer
from tests.sources.test_gnuradio import GNURADIO_PYTHON, has_gnuradio
from tests.support.beams import stretch

RAMP = np.arange(100, dtype=np.complex64) * (1 + 2j)
SOUND = np.linspace(-2, 2, 100, dtype=np.float32)


def names(path):
    return sorted(file.name for file in path.iterdir())


def test_a_track_is_one_sigmf_recording_and_a_pause_a_new_capture(tmp_path):
    with open_signals(str(tmp_path / "new")) as output:
        for first in (500, 600, 2000):
            output.put([stretch(7, RAMP, first, utc_s=1.7e9 + first / 1e3)])
    assert output.counters == {"signal_samples_sent": 300, "signal_samples_dropped": 0}
    recording = sigmf.fromfile(str(tmp_path / "new" / "track-000007.sigmf-meta"))
    recording.validate()
    assert np.array_equal(recording.read_samples(), np.tile(RAMP, 3))
    captures = [
        [capture[f"core:{key}"] for key in ("sample_start", "frequency", "datetime")]
        for capture in recording.get_captures()
    ]
    assert captures == [
        [0, 446e6, "2023-11-14T22:13:20.500000Z"],
        [200, 446e6, "2023-11-14T22:13:22.000000Z"],
    ]
    track = recording.get_global_field("arrayloc:track")
    assert [track[key] for key in ("id", "time_s", "azimuth_deg", "range_m")] == [7, 0.5, 30, 12]


def test_sound_is_a_wav_whose_pauses_are_silence(tmp_path):
    with open_signals(str(tmp_path)) as output:
        output.put([stretch(1, SOUND, 500, 16e3), stretch(1, SOUND, 650, 16e3)])
    rate_hz, samples = wavfile.read(tmp_path / "track-000001.wav")
    assert rate_hz == 16_000
    assert np.array_equal(samples, np.r_[SOUND, np.zeros(50), SOUND])
    assert b'"azimuth_deg": 30.0' in (tmp_path / "track-000001.wav").read_bytes()


def test_no_file_is_replaced_and_none_changes_its_rate_or_its_run(tmp_path):
    (tmp_path / "track-000001.sigmf-data").write_text("mine")
    with open_signals(str(tmp_path)) as output:
        output.put([stretch(1, RAMP), stretch(1, RAMP, 200, rate_hz=2e3)])
        output.restart()
        output.put([stretch(1, RAMP, 300, rate_hz=2e3)])
    assert (tmp_path / "track-000001.sigmf-data").read_text() == "mine"
    metas = [json.loads((tmp_path / f"track-000001-{n}.sigmf-meta").read_text()) for n in (2, 3, 4)]
    assert [meta["global"]["core:sample_rate"] for meta in metas] == [1e3, 2e3, 2e3]


@pytest.mark.parametrize("samples", [RAMP, SOUND], ids=["sigmf", "wav"])
def test_a_full_disk_is_counted_and_recording_resumes(samples, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with open_signals(str(tmp_path)) as output:
        output.put([stretch(1, samples)])
        output.drain()
        with monkeypatch.context() as patch:
            patch.setattr(writer, "write_all", full)
            patch.setattr(recordings, "write_all", full)
            output.put([stretch(number, samples, at) for at in (100, 200) for number in (1, 2)])
            output.drain()
        output.put([stretch(1, samples, 300)])
    assert output.counters == {"signal_samples_sent": 200, "signal_samples_dropped": 400}
    assert "400 samples" in output.warnings[0]
    assert "No space" in output.warnings[0]
    assert {name.split(".")[0] for name in names(tmp_path)} == {"track-000001"}


def test_a_stuck_disk_holds_up_nothing_and_the_queue_is_bounded(tmp_path, monkeypatch):
    free = threading.Event()
    monkeypatch.setattr(recordings.SigmfRecording, "write", lambda *_: free.wait())
    monkeypatch.setattr(folder, "_QUEUED_BYTES", 3 * RAMP.nbytes)
    with open_signals(str(tmp_path)) as output:
        output.put([stretch(1, RAMP, 100 * n) for n in range(10)])
        assert "too slow" in output.warnings[0]
        free.set()
    assert output.counters == {"signal_samples_sent": 300, "signal_samples_dropped": 700}


def test_a_file_in_the_folders_place_is_refused(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(ArraylocError, match="Name another"), open_signals(str(tmp_path / "taken")):
        pass


def test_what_is_an_endpoint():
    assert all(map(is_endpoint, ["tcp://127.0.0.1:5560", "ipc://x", "localhost:5560", "5560"]))
    assert not any(map(is_endpoint, ["beams", "./5560", "runs/12:30", "12:30", "7"]))


def test_a_slow_subscriber_costs_only_its_own_track(tmp_path):
    endpoint, large = f"ipc://{tmp_path}/s", np.zeros(4096, np.complex64)
    with (
        open_signals(endpoint) as output,
        zmq.Context() as context,
        context.socket(zmq.SUB) as slow,
    ):
        slow.rcvhwm, slow.linger = 1, 0
        slow.subscribe(b"track-000001")
        slow.connect(endpoint)
        while not slow.poll(10):
            output.put([stretch(1, RAMP)])
        output.put([stretch(1, large)] * 1000)
        dropped = output.counters["signal_samples_dropped"]
        assert dropped > 500 * len(large)
        assert "too slow" in output.warnings[0]
        output.put([stretch(2, large)])
        assert output.counters["signal_samples_dropped"] == dropped


def test_real_gnuradio_receives_one_track_by_its_key(tmp_path):
    if not has_gnuradio():
        pytest.skip("GNU Radio is not installed; GNURADIO_PYTHON names its Python")
    endpoint, script = f"ipc://{tmp_path}/s", Path(__file__).parents[1] / "support"
    command = [GNURADIO_PYTHON, "-I", script / "gnuradio_listener.py", endpoint, "track-000001"]
    with open_signals(endpoint) as output:
        listener = subprocess.Popen([*command, "1000", tmp_path / "y"], env={"HOME": tmp_path})
        try:
            for _ in range(3000):
                if listener.poll() is None:
                    output.put([stretch(10, -RAMP), stretch(1, RAMP)])
                    time.sleep(0.01)
        finally:
            listener.kill()
    assert listener.wait() == 0
    assert np.array_equal(np.fromfile(tmp_path / "y", np.complex64), np.tile(RAMP, 10))
