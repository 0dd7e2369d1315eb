"""`arrayloc batch` against `arrayloc run`, with a real scheduler and two worker processes."""

import csv
import json
import os
import signal
import sys
from contextlib import ExitStack, closing

import numpy as np
import pytest

from pipeline.app.commands.batch import name_streams
from tests.support.processes import (
    Process,
    arrayloc,
    free_endpoint,
    launch,  # noqa: F401
    refusal,
    wait_until,
)

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("dask")

DASK = (sys.executable, "-m", "dask")
LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
ARRAY = ("--array", "ula:6:0.5wl", "--frequency", "1GHz", "--rate", "20kHz", "--far-field")
OPTIONS = (*ARRAY, "--window", "256", "--hop", "64")


def save_recording(path, snapshots, seed=0):
    """Two sources, one of them moving."""
    random = np.random.default_rng(seed)
    draws = random.standard_normal((snapshots, 16)).view(complex)
    samples = draws[:, :6].copy()
    for signal_, degrees in zip(draws.T[6:], (np.linspace(-40, -10, snapshots), [30]), strict=True):
        samples += signal_[:, None] * np.exp(
            1j * np.pi * np.outer(np.sin(np.radians(degrees)), range(6))
        )
    np.save(path, samples.astype(np.complex64))
    return path


def read(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def assert_agree(batch, run):
    assert [e["end_sample"] for e in batch] == [e["end_sample"] for e in run]
    for ours, theirs in zip(batch, run, strict=True):
        assert ours.keys() == theirs.keys()
        for key in ("stream", "seq", "snapshots", "time_s", "warnings"):
            assert ours[key] == theirs[key]
        assert [t["id"] for t in ours["tracks"]] == [t["id"] for t in theirs["tracks"]]
        for kind in ("detections", "tracks"):
            found = [sorted(e[kind], key=lambda d: d["azimuth_deg"]) for e in (ours, theirs)]
            for one, other in zip(*found, strict=True):
                assert (
                    abs(one["azimuth_deg"] - other["azimuth_deg"]) < other["azimuth_std_deg"] / 10
                )


@pytest.fixture(scope="module")
def long_recording(tmp_path_factory):
    return save_recording(tmp_path_factory.mktemp("archive") / "long.npy", 140_000)


@pytest.fixture(scope="module")
def replayed(long_recording):
    return arrayloc("run", long_recording, *OPTIONS, "--out", "-").estimates()


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    address, folder = free_endpoint(), tmp_path_factory.mktemp("dask")
    commands = [
        ("scheduler", "--port", address.rpartition(":")[2]),
        *[("worker", address, "--nthreads", 1, "--local-directory", folder)] * 2,
    ]
    with ExitStack() as stack:
        for words in commands:
            stack.enter_context(closing(Process(*words, *LOOPBACK, program=DASK, cwd=folder)))
        client = stack.enter_context(distributed.Client(address, timeout=60))
        client.wait_for_workers(2, timeout=60)
        yield client


@pytest.fixture
def on_cluster(client):
    return "--scheduler", client.scheduler.address


def test_the_same_estimates_as_run(long_recording, replayed, on_cluster):
    assert {track["id"] for track in replayed[-1]["tracks"]} == {1, 2}
    process = arrayloc("batch", long_recording, *OPTIONS, *on_cluster, "--out", "-")
    assert_agree(process.estimates(), replayed)
    assert f"long done: {len(replayed)} estimates" in process.stderr


@pytest.mark.parametrize(
    "options",
    [
        (
            "--tune",
            "1000002000",
            "--bandwidth",
            "5kHz",
            "--window",
            "300",
            "--hop",
            "52",
            "--remove-dc",
            "--duration",
            "4",
        ),
        ("--window", "all"),
        ("--window", "50", "--hop", "130", "--method", "esprit", "--sources", "2"),
    ],
    ids=["tuned", "all", "hop beyond the window"],
)
def test_other_windows_and_filters(long_recording, on_cluster, options):
    words = long_recording, *ARRAY, *options, "--out", "-"
    assert_agree(
        arrayloc("batch", *words, *on_cluster).estimates(), arrayloc("run", *words).estimates()
    )


def test_gaps_and_retunes(long_recording, on_cluster, tmp_path):
    np.load(long_recording)[:100_000].tofile(tmp_path / "broken.sigmf-data")
    captures = [
        {"core:sample_start": start, "core:global_index": index, "core:frequency": carrier_hz}
        for start, index, carrier_hz in (
            (0, 0, 1e9),
            (20_001, 10**12, 1e9),
            (90_000, 10**12 + 69_999, 9e8),
        )
    ]
    declared = {"core:datatype": "cf32_le", "core:num_channels": 6, "core:version": "1.2.0"}
    meta = tmp_path / "broken.sigmf-meta"
    meta.write_text(json.dumps({"global": declared, "captures": captures, "annotations": []}))
    words = meta, "--array", "ula:6:15cm", *OPTIONS[4:], "--out", "-"
    batch = arrayloc("batch", *words, *on_cluster).estimates()
    assert batch[-1]["end_sample"] > 10**12
    assert_agree(batch, arrayloc("run", *words).estimates())


def test_a_killed_worker_loses_nothing(long_recording, replayed, client, on_cluster, launch):  # noqa: F811
    client.wait_for_workers(2, timeout=60)
    pids = client.run(os.getpid)
    process = launch("batch", long_recording, *OPTIONS, *on_cluster, "--out", "-")

    def detecting_worker():
        busy = client.processing().items()
        return next((w for w, keys in busy if any(key.startswith("detect") for key in keys)), None)

    os.kill(pids[wait_until(detecting_worker, process)], signal.SIGKILL)
    assert process.wait() == 0, process.stderr
    assert_agree(process.estimates(), replayed)


def test_a_bad_file_costs_only_itself_and_a_rerun_does_only_what_is_left(tmp_path, on_cluster):
    save_recording(tmp_path / "a.npy", 1024)
    save_recording(tmp_path / "c.npy", 200)  # shorter than the window
    (tmp_path / "b.npy").write_bytes(b"\x93NUMPY but damaged")
    words = (
        "batch",
        "a.npy",
        "b.npy",
        "c.npy",
        *OPTIONS,
        *on_cluster,
        "--out",
        "logs",
        "--out",
        "all.csv",
    )

    message = refusal(*words, cwd=tmp_path)
    assert "b failed" in message
    assert "1 failed, 2 done" in message
    logs = sorted((tmp_path / "logs").glob("*.jsonl"))
    assert [len(read(log)) for log in logs] == [13, 1]
    before = [log.read_bytes() for log in logs]

    save_recording(tmp_path / "b.npy", 1024)
    assert "2 skipped, 1 done" in arrayloc(*words, cwd=tmp_path).stderr
    assert [log.read_bytes() for log in logs] == before
    with (tmp_path / "all.csv").open() as table:
        windows = list(dict.fromkeys((row["stream"], row["seq"]) for row in csv.DictReader(table)))
    assert [stream for stream, _ in windows] == ["a"] * 13 + ["c"] + ["b"] * 13
    assert "other settings" in refusal(*words, "--sources", "1", cwd=tmp_path)
    assert not list(tmp_path.rglob(".arrayloc-*"))


def test_a_local_cluster_by_default_that_leaves_nothing_behind(tmp_path):
    save_recording(tmp_path / "a.npy", 1024)
    for module in ("signal", "select", "socket"):  # No worker may import the user's files.
        (tmp_path / f"{module}.py").write_text("raise SystemExit('imported')")
    program = sys.executable, "-m", "arrayloc"
    process = arrayloc("batch", "a.npy", *OPTIONS, "--workers", 1, cwd=tmp_path, program=program)
    (log,) = (tmp_path / "tracks").glob("*.jsonl")
    assert [
        track["azimuth_deg"] for track in read(log)[-1]["tracks"] if track["azimuth_deg"] > 0
    ] == pytest.approx([30], abs=1)
    wait_until(lambda: not process.group())


def test_an_existing_log_is_refused_before_any_work(tmp_path):
    (tmp_path / "mine.jsonl").write_text("precious")
    assert "--overwrite" in refusal("batch", "a.npy", "--out", "mine.jsonl", cwd=tmp_path)
    assert (tmp_path / "mine.jsonl").read_text() == "precious"


def test_namesakes_are_told_apart_by_their_folders():
    assert name_streams(["/d/mon/a.npy", "/d/tue/a.npy", "/d/b.npy", "/d/./b.npy"]) == {
        "mon/a.npy": "/d/mon/a.npy",
        "tue/a.npy": "/d/tue/a.npy",
        "b": "/d/b.npy",
    }
