import resource
import signal as signals

import numpy as np
import pytest
import sigmf

from tests.support.captures import kraken_packet, opened, samples_of, save_sigmf, signal, spans
from tests.support.processes import arrayloc, refusal, wait_until
from tests.support.radios import kraken_circle, pushing_session, server


def detections(*words):
    estimates = arrayloc("run", *words, "--method", "esprit", "--out", "-").estimates()
    assert estimates
    return [(e["end_sample"], e["time_s"], e["utc"], e["detections"]) for e in estimates]


def test_a_simulation_is_saved_exactly_and_validates(tmp_path):
    arrayloc("record", "sim:default", tmp_path / "a", "--duration", "50ms")
    source = opened(tmp_path / "a")
    original = opened("sim:default")
    assert source.length == round(0.05 * original.scene.rate_hz)
    assert np.array_equal(samples_of(source), samples_of(original, 0, source.length))
    assert np.array_equal(next(source.frames()).positions_m, original.scene.positions_m)
    sigmf.fromfile(tmp_path / "a").validate()


def test_a_replay_needs_no_options_and_gives_the_same_estimates(tmp_path):
    captures = [
        {"core:sample_start": 0, "spatial:calibration": {"caltype": "ref"}},
        {"core:sample_start": 300, "core:datetime": "2024-03-05T14:07:09Z"},
        {"core:sample_start": 6000, "core:global_index": 7000},
    ]
    original = save_sigmf(tmp_path / "in", signal(12_000, 6) + 0.2, "cu8", captures=captures)
    options = ("--array", "ula:4:0.45wl", "--channels", "4-1", "--frequency", "915MHz")
    arrayloc("record", original, tmp_path / "out.sigmf", *options)
    assert detections(tmp_path / "out.sigmf") == detections(original, *options)


def test_a_radio_is_saved_with_its_gaps(tmp_path):
    packets = [kraken_packet(kraken_circle(1200), noise=noise) for noise in (0, 1, 0, 0)]
    with server(pushing_session(packets, hang_up=False)) as address:
        done = arrayloc("record", f"kraken:{address}", tmp_path / "a", "--duration", "1.75ms")
    assert spans(opened(tmp_path / "a").frames()) == [(0, 1200), (2400, 1800)]
    assert "calibration_frames 1" in done.stderr


@pytest.mark.parametrize("number", [signals.SIGINT, signals.SIGTERM, signals.SIGKILL])
def test_an_interrupted_recording_opens(number, launch, tmp_path):
    process = launch("record", "sim:default", tmp_path / "a")
    data = tmp_path / "a.sigmf-data"
    wait_until(lambda: data.exists() and data.stat().st_size > 10**6, process)
    assert process.stop(number) == (-number if number == signals.SIGKILL else 0)
    source = opened(tmp_path / "a")
    last = (source.length - 100, source.length)
    assert np.array_equal(samples_of(source, *last), samples_of(opened("sim:default"), *last))


def test_a_full_disk_is_named_and_what_fitted_is_kept(tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**6 + 1,) * 2)

    message = refusal("record", "sim:default", tmp_path / "a", preexec_fn=small_disk)
    source = opened(tmp_path / "a")
    assert f"The {source.length} snapshots so far are kept" in message
    assert not source.warnings


def test_a_recording_cannot_replace_its_own_source(tmp_path):
    original = save_sigmf(tmp_path / "a", signal(10))
    assert "another name" in refusal("record", original, tmp_path / "a", "--overwrite")
    assert np.array_equal(samples_of(opened(original)), signal(10))


def test_a_wrong_array_leaves_no_file(tmp_path):
    original = save_sigmf(tmp_path / "a", signal(10))
    assert "5 elements" in refusal("record", original, tmp_path / "b", "--array", "ula:5:0.1")
    assert not list(tmp_path.glob("b*"))
