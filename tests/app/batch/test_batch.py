"""`arrayloc batch` against `arrayloc run`, with a real scheduler and two worker processes."""

import csv
import json
import signal
import sys
from contextlib import ExitStack, closing

import numpy as np
import pytest

from arrayloc import Stream, simulate
from arrayloc import read as read_recording
from pipeline.app.cli import main
from pipeline.app.commands.batch import name_streams
from tests.support.processes import Process, arrayloc, free_endpoint, wait_until

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("dask")

DASK = (sys.executable, "-m", "dask")
LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
ARRAY = ("--array", "ula:6:0.5wl", "--frequency", "1GHz", "--rate", "20kHz", "--far-field")
OPTIONS = (*ARRAY, "--window", "256", "--hop", "64")
# Run on each worker. Pieces become eight windows long, so that short recordings have many seams.
SMALL_PIECES = "from pipeline.app.batch import tasks; tasks._PIECE_HOPS = 1"
DIE_WITH_A_PIECE = """
import os
from pipeline.app.batch import tasks
tasks.Findings = lambda *_: os.kill(os.getpid(), 9)
"""


def save_recording(path, snapshots, seed=0):
    """Two sources, one of them moving."""
    random = np.random.default_rng(seed)
    draws = random.standard_normal((snapshots, 16)).view(complex)
    samples = draws[:, :6].copy()
    for signal_, degrees in zip(draws.T[6:], (np.linspace(-40, -37, snapshots), [30]), strict=True):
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
    return save_recording(tmp_path_factory.mktemp("archive") / "long.npy", 12_000)


@pytest.fixture(scope="module")
def replayed(long_recording):
    return arrayloc("run", long_recording, *OPTIONS, "--out", "-").estimates()


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    address, folder = free_endpoint(), tmp_path_factory.mktemp("dask")
    commands = [
        ("scheduler", "--port", address.rpartition(":")[2]),
        *[("worker", address, "--nthreads", 1, "--no-nanny", "--local-directory", folder)] * 2,
    ]
    with ExitStack() as stack:
        for words in commands:
            stack.enter_context(closing(Process(*words, *LOOPBACK, program=DASK, cwd=folder)))
        client = stack.enter_context(distributed.Client(address, timeout=60))
        client.wait_for_workers(2, timeout=60)
        client.run(exec, SMALL_PIECES, {})
        yield client


@pytest.fixture
def batch(client, capfd, tmp_path, monkeypatch):
    """The command, in this process, which spares each test the loading of Dask and SciPy."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        scheduler = "--scheduler", client.scheduler.address
        assert main(["batch", *map(str, words), *scheduler]) == status
        out, said = capfd.readouterr()
        return [json.loads(line) for line in out.splitlines()], said

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture
def compared(batch, client):
    """Checks a batch against one pass of `Stream`. Gives its estimates and number of pieces."""

    def compare(path, source, **options):
        flags = [
            f"--{name.replace('_', '-')}" + f"={value}" * (value is not True)
            for name, value in (source | options).items()
        ]
        with distributed.get_task_stream(client) as tasks:
            estimates, _ = batch(path, *flags, "--out", "-")
        one_pass = Stream(stream=path.stem, **options).replay(read_recording(path, **source))
        assert_agree(estimates, [estimate.message() for estimate in one_pass])
        return estimates, sum(task["key"].startswith("detect") for task in tasks.data)

    return compare


def test_the_same_estimates_as_run(long_recording, replayed, batch):
    assert {track["id"] for track in replayed[-1]["tracks"]} == {1, 2}
    estimates, said = batch(long_recording, *OPTIONS, "--out", "-")
    assert_agree(estimates, replayed)
    assert f"long done: {len(replayed)} estimates" in said


@pytest.mark.parametrize(
    "options",
    [
        {"tune": 1_000_002_000, "bandwidth": "5kHz", "window": 100, "hop": 52, "remove_dc": True},
        {"window": "all"},
        {"window": 50, "hop": 130, "method": "esprit", "sources": 2},
    ],
    ids=["tuned", "all", "hop beyond the window"],
)
def test_other_windows_and_filters(long_recording, compared, options):
    source = {"array": "ula:6:0.5wl", "frequency": "1GHz", "rate": "20kHz", "duration": 0.55}
    _, pieces = compared(long_recording, source, far_field=True, **options)
    assert (pieces > 1) == (options["window"] != "all")


def test_a_calibrated_scan(compared, tmp_path):
    source = {"array": "kraken:22cm", "frequency": 446e6, "rate": 100e3}
    gains = np.exp(1j * np.arange(5) ** 2)
    talker = {"offset": 30e3, "bandwidth": 12.5e3, "azimuth_deg": 40, "snr_db": 20}
    for name, sent in (("beacon", {"azimuth_deg": 0, "snr_db": 30}), ("band", talker)):
        samples = simulate(**source, sources=[sent], snapshots=90_000)
        np.save(tmp_path / f"{name}.npy", samples * gains)
    beacon = "beacon.npy", "--array", "kraken:22cm", "--frequency", "446MHz", "--azimuth", "0"
    assert main(["calibrate", *beacon]) == 0
    options = {"calibration": tmp_path / "calibration.toml", "hop": 4096}
    estimates, pieces = compared(tmp_path / "band.npy", source, **options)
    (track,) = estimates[-1]["tracks"]
    assert pieces > 1
    assert track["azimuth_deg"] == pytest.approx(40, abs=0.3)
    assert track["frequency_hz"] == pytest.approx(446.03e6, abs=1e3)


def test_a_wide_band(compared, tmp_path):
    source = {"array": "ula:8:0.5wl", "frequency": 500e3, "rate": 200e3}
    sent = {"azimuth_deg": 40, "bandwidth": 160e3, "snr_db": 20}
    np.save(tmp_path / "wide.npy", simulate(**source, sources=[sent], snapshots=50_000))
    options = {"wideband": True, "window": 2048, "hop": 2048}
    estimates, pieces = compared(tmp_path / "wide.npy", source, **options)
    assert pieces > 1
    assert [t["azimuth_deg"] for t in estimates[-1]["tracks"]] == pytest.approx([40], abs=0.1)


def test_gaps_and_retunes(long_recording, compared, tmp_path):
    np.load(long_recording)[:10_000].tofile(tmp_path / "broken.sigmf-data")
    captures = [
        {"core:sample_start": start, "core:global_index": index, "core:frequency": carrier_hz}
        for start, index, carrier_hz in (
            (0, 0, 1e9),
            (2001, 10**12, 1e9),
            (9000, 10**12 + 6999, 9e8),
        )
    ]
    declared = {"core:datatype": "cf32_le", "core:num_channels": 6, "core:version": "1.2.0"}
    meta = tmp_path / "broken.sigmf-meta"
    meta.write_text(json.dumps({"global": declared, "captures": captures, "annotations": []}))
    source = {"array": "ula:6:15cm", "rate": "20kHz"}
    estimates, pieces = compared(meta, source, far_field=True, window=256, hop=64)
    assert pieces > 3
    assert estimates[-1]["end_sample"] > 10**12


def test_a_bad_file_costs_only_itself_and_a_rerun_does_only_what_is_left(tmp_path, batch):
    save_recording(tmp_path / "a.npy", 1024)
    save_recording(tmp_path / "c.npy", 200)  # shorter than the window
    (tmp_path / "b.npy").write_bytes(b"\x93NUMPY but damaged")
    words = "a.npy", "b.npy", "c.npy", *OPTIONS, "--out", "logs", "--out", "all.csv"

    _, said = batch(*words, status=1)
    assert "b failed" in said
    assert "1 failed, 2 done" in said
    logs = sorted((tmp_path / "logs").glob("*.jsonl"))
    assert [len(read(log)) for log in logs] == [13, 1]
    before = [log.read_bytes() for log in logs]

    save_recording(tmp_path / "b.npy", 1024)
    assert "2 skipped, 1 done" in batch(*words)[1]
    assert [log.read_bytes() for log in logs] == before
    with (tmp_path / "all.csv").open() as table:
        windows = list(dict.fromkeys((row["stream"], row["seq"]) for row in csv.DictReader(table)))
    assert [stream for stream, _ in windows] == ["a"] * 13 + ["c"] + ["b"] * 13
    assert "other settings" in batch(*words, "--sources", "1", status=1)[1]
    assert not list(tmp_path.rglob(".arrayloc-*"))


def test_a_killed_worker_loses_nothing(long_recording, replayed, client, batch):
    victim, survivor = client.nthreads()
    client.run(exec, DIE_WITH_A_PIECE, {}, workers=[victim])
    assert_agree(batch(long_recording, *OPTIONS, "--out", "-")[0], replayed)
    assert list(client.nthreads()) == [survivor]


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


def test_an_existing_log_is_refused_before_any_work(tmp_path, batch):
    (tmp_path / "mine.jsonl").write_text("precious")
    assert "--overwrite" in batch("a.npy", "--out", "mine.jsonl", status=1)[1]
    assert (tmp_path / "mine.jsonl").read_text() == "precious"


def test_namesakes_are_told_apart_by_their_folders():
    assert name_streams(["/d/mon/a.npy", "/d/tue/a.npy", "/d/b.npy", "/d/./b.npy"]) == {
        "mon/a.npy": "/d/mon/a.npy",
        "tue/a.npy": "/d/tue/a.npy",
        "b": "/d/b.npy",
    }
