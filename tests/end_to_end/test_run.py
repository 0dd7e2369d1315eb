"""`arrayloc run` as users meet it."""

import contextlib
import csv
import os
import pty
import re
import shlex
import signal
import socket
import sys
from pathlib import Path

import numpy as np
import pytest

from sinks import subscribe
from sinks.logs import read_log
from tests.support import wire
from tests.support.processes import (
    ARRAYLOC,
    PATIENCE_S,
    arrayloc,
    free_endpoint,
    refusal,
    wait_until,
)

SUBSCRIBE = (sys.executable, Path(__file__).parents[2] / "scripts" / "subscribe.py")
ARRAY = ("--array", "ula:4:0.5wl", "--frequency", "1GHz")


@pytest.fixture
def recording(tmp_path):
    np.save(tmp_path / "wave.npy", wire.plane_wave(50_000))
    return tmp_path / "wave.npy"


def published_endpoint(process):
    return wait_until(lambda: re.search(r"Publishing on (\S+\d)", process.stderr), process)[1]


@pytest.mark.xdist_group("default_port")
def test_the_live_feed_shows_tracks_and_two_runs_do_not_collide(launch):
    first = launch("run")
    endpoint = published_endpoint(first)
    is_default = endpoint == "tcp://127.0.0.1:5557"
    subscriber = launch(*([] if is_default else [endpoint]), program=SUBSCRIBE)
    wait_until(lambda: "track 1: azimuth" in first.stdout, first)
    wait_until(lambda: "track 1 at azimuth" in subscriber.stdout, first, subscriber)

    second = launch("run", "sim:far-four", "--stream", "second")
    assert published_endpoint(second) != endpoint
    assert "5557 is in use" in second.stderr
    assert next(subscribe(published_endpoint(second), timeout_s=PATIENCE_S))["stream"] == "second"
    assert "already in use" in refusal("run", "--publish", endpoint)
    assert first.stop() == second.stop() == 0


@pytest.mark.parametrize(
    ("method", "wavefront"),
    [
        ("auto", "spherical"),
        ("esprit", "plane"),
        ("modified-music", "fresnel"),
        ("symmetric-esprit", "fresnel"),
        ("symmetric-esprit --refine", "spherical"),
    ],
)
def test_a_recorded_simulation_replays_to_its_truth(method, wavefront, tmp_path):
    truth = [(-30, 2.0), (10, 1.0), (45, 1.5)]
    scene = f'array = "ula:41:0.25wl"\nfrequency = 3e9\nrate = 1e5\nwavefront = "{wavefront}"\n'
    for azimuth, distance in truth:
        scene += f"[[source]]\nazimuth_deg = {azimuth}\nrange = {distance}\nsnr_db = 10\n"
    (tmp_path / "scene.toml").write_text(scene)
    arrayloc("record", f"sim:{tmp_path}/scene.toml", tmp_path / "rec", "--duration", "0.15")
    replay = arrayloc("run", tmp_path / "rec.sigmf-meta", "--out", "-", "--method", *method.split())
    last = replay.estimates()[-1]
    for found in (last["detections"], last["tracks"]):
        found = sorted(found, key=lambda item: item["azimuth_deg"])
        assert [f["azimuth_deg"] for f in found] == pytest.approx([t[0] for t in truth], abs=0.1)
        ranges = [None if wavefront == "plane" else pytest.approx(t[1], rel=0.03) for t in truth]
        assert [f["range_m"] for f in found] == ranges


def test_the_emitter_in_real_recordings_is_found(recordings):
    options = shlex.split(
        "--array ula:9:0.12088 --frequency 1.24GHz --sources 1 --window all "
        "--range-limits 0.25:30 --azimuth-limits=-60:60 --out -"
    )
    errors = {}
    for row in csv.DictReader((recordings / "aalto-ula9" / "truth.csv").read_text().splitlines()):
        (estimate,) = arrayloc("run", recordings / "aalto-ula9" / row["file"], *options).estimates()
        (found,) = estimate["detections"]
        errors[row["file"]] = [abs(found[k] - float(row[k])) for k in ("azimuth_deg", "range_m")]
    assert len(errors) == 9
    assert np.all(np.less(errors["signal20.mat"], [4, 0.2]))
    assert np.all(np.median(list(errors.values()), axis=0) <= [2.5, 0.12])


def test_a_replay_loses_nothing_at_any_pace(recording, tmp_path):
    options = (*ARRAY, "--rate", "200kHz", "--window", "1000", "--hop", "350", "--out", "-")
    logs = ("--out", tmp_path / "a.jsonl", "--out", tmp_path / "a.csv")
    fast = arrayloc("run", recording, *options, *logs).estimates()
    assert [estimate["end_sample"] for estimate in fast] == list(range(1000, 50_001, 350))
    assert [estimate["seq"] for estimate in fast] == list(range(141))
    assert list(read_log(tmp_path / "a.jsonl")) == list(read_log(tmp_path / "a.csv")) == fast

    paced = arrayloc("run", recording, *options, "--realtime", "--publish", "none")
    angles = {e["end_sample"]: e["detections"][0]["azimuth_deg"] for e in fast}
    assert list(angles.values()) == pytest.approx([20] * 141, abs=0.3)
    live = {e["end_sample"]: e["detections"][0]["azimuth_deg"] for e in paced.estimates()}
    assert live == pytest.approx({end: angles[end] for end in live}, abs=1e-3)
    # A paced file is live, so a busy machine may cost it samples, but never unsaid.
    assert len(live) == 141 or (live and "samples dropped" in paced.stderr)


def test_a_short_file_without_a_rate_gives_one_estimate(recording):
    (line,) = arrayloc("run", recording, *ARRAY, "--window", "60000").stdout.splitlines()
    assert re.match(r"wave  sample 50000  \w.* azimuth \+(19\.9|20\.0)", line)


def test_a_duration_ends_the_feed_and_its_subscription(launch):
    endpoint = free_endpoint()
    run = launch(
        "run", "--duration", "0.5", "--window", "10ms", "--hop", "10ms", "--publish", endpoint
    )
    *earlier, end = subscribe(endpoint, topics=("estimate", "status"), timeout_s=PATIENCE_S)
    reached = max(message.get("end_sample", 0) for message in earlier)
    assert end["counters"]["samples_sent"] == 50_000
    assert reached == 50_000 or end["counters"]["samples_dropped"]
    assert run.wait() == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_stopping_leaves_a_whole_log_and_nothing_else(number, launch, tmp_path):
    # The long path cannot hold a socket.
    folder = tmp_path / ("long" * 30 if number == signal.SIGTERM else "t")
    folder.mkdir()
    log, endpoint = tmp_path / "log.jsonl", free_endpoint()
    run = launch(
        "run", "--out", log, "--out", "-", "--publish", endpoint, env={"TMPDIR": str(folder)}
    )
    wait_until(run.estimates, run)
    paths = {Path(c.laddr) for p in run.group() for c in p.net_connections("unix") if c.laddr}
    assert len(paths) == 3
    if number == signal.SIGINT:
        assert run.stop() == 0
    else:
        run.popen.send_signal(number)
        assert run.wait() == (0 if number == signal.SIGTERM else -number)
    wait_until(lambda: not run.group())
    assert not any(path.parent.exists() for path in paths)
    assert "Traceback" not in run.stderr
    assert number == signal.SIGKILL or list(read_log(log)) == run.estimates()


def test_ctrl_c_during_start_up_is_clean(launch):
    run = launch("run", "--publish", "none", program=ARRAYLOC)
    wait_until(lambda: len(run.group()) > 2, run)
    assert run.stop() == 0
    assert "Traceback" not in run.stderr


def test_a_terminal_gets_the_live_table(launch):
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    run = launch("run", "--publish", "none", stdout=theirs, stderr=theirs, env={"TERM": "xterm"})
    screen = bytearray()

    def shows(pattern):
        with contextlib.suppress(BlockingIOError):
            screen.extend(os.read(ours, 65536))
        return re.search(pattern, screen.decode(errors="replace"), re.DOTALL)

    wait_until(lambda: shows(r"Track.*Azimuth.*\d ±0\.\d.*estimates/s"), run)
    os.killpg(run.pid, signal.SIGINT)
    wait_until(lambda: shows("stopped"))
    assert run.wait() == 0
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("absent.npy --array ula:4:0.5wl --frequency 1GHz", r"absent\.npy"),
        ("wave.npy --array ula:5:0.5wl --frequency 1GHz", r"(?s)(?=.*\b4\b)(?=.*\b5\b)"),
        ("wave.npy --array ula:4:10cm", "--frequency"),
        ("wave.npy --array ula:4:0.5wl --frequency 1GHz --sources 4", "--sources"),
        ("wave.npy --array uca:4:10cm --frequency 1GHz --method esprit", "esprit"),
        ("wave.npy --array ula:4:0.5wl --frequency 1GHz --realtime --publish none", "--rate"),
        ("sim:default --window all --publish none", "--duration"),
        ("sim:default --window 4000000000 --hop 1 --publish none", "limit"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_the_output_alone(words, expected, recording):
    old, new = recording.with_name("old.csv"), recording.with_name("new.jsonl")
    old.write_text("precious")
    outputs = ("--out", old, "--out", new, "--overwrite")
    (message,) = refusal("run", *words.split(), *outputs, cwd=recording.parent).splitlines()
    assert message.startswith("error: ")
    assert re.search(expected, message)
    assert (old.read_text(), new.exists()) == ("precious", False)


def test_an_existing_log_stops_the_run(recording):
    log = recording.with_suffix(".csv")
    log.write_text("precious")
    assert "--overwrite" in refusal("run", recording, *ARRAY, "--out", log)
    assert log.read_text() == "precious"


def test_a_web_port_in_use_leaves_no_log(recording):
    log = recording.with_suffix(".csv")
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        assert str(port) in refusal("run", recording, *ARRAY, "--out", log, "--web", port)
    assert not log.exists()
