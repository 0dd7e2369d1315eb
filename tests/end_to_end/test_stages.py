"""`produce`, `estimate`, `sink` and `monitor`, each started by hand."""

import itertools
import signal

import numpy as np
import pytest

from sinks.logs import read_log
from tests.support import wire
from tests.support.processes import free_endpoint, refusal, wait_until

ARRAY = ("--array", "ula:4:0.5wl", "--frequency", "1GHz")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Longer than all queues together."""
    path = tmp_path_factory.mktemp("stages") / "wave.npy"
    np.save(path, np.tile(wire.plane_wave(100_000), (10, 1)))
    return path


@pytest.mark.parametrize("order", list(itertools.permutations(["produce", "estimate", "sink"])))
def test_a_replay_is_whole_in_any_start_order(order, recording, stages):
    words = {"produce": (recording, *ARRAY), "estimate": (*ARRAY, "--window", 20_000), "sink": ()}
    started = {}
    for name in order:
        process = started[name] = getattr(stages, name)(*words[name])
        if name != order[-1]:
            wait_until(lambda process=process: process.stderr, process)
    assert [process.wait() for process in started.values()] == [0, 0, 0]
    ends = [estimate["end_sample"] for estimate in started["sink"].estimates()]
    assert ends == list(range(20_000, 1_000_001, 5000))


@pytest.mark.parametrize("victim", ["produce", "estimate", "sink"])
def test_a_broken_replay_fails_in_every_stage(victim, recording, stages):
    started = {
        "sink": stages.sink(),
        "estimate": stages.estimate(*ARRAY, "--window", 128, "--hop", 128, "--method", "esprit"),
        "produce": stages.produce(recording, *ARRAY),
    }
    wait_until(started["sink"].estimates, *started.values())
    started.pop(victim).stop(signal.SIGKILL)
    for process in started.values():
        assert process.wait() == 1
        assert "replay" in process.stderr.splitlines()[-1]


def test_a_live_stream_resumes_after_any_stage_is_killed(stages):
    starters = {"produce": stages.produce, "estimate": stages.estimate, "sink": stages.sink}
    started = {name: start() for name, start in starters.items()}
    subscriber = stages.keep(wire.Subscriber(stages.publish))
    runs = [subscriber.until("estimate")["run"]]
    for victim, counter in [
        ("produce", "producer_restarts"),
        ("estimate", "samples_before_joining"),
    ]:
        started[victim].stop(signal.SIGKILL)
        started[victim] = starters[victim]()
        runs.append(subscriber.until("estimate", lambda e: e["run"] not in runs)["run"])
        status = subscriber.until("status", lambda s: s["run"] == runs[-1])
        assert status["counters"][counter] > 0
        assert any("gap" in warning for warning in status["warnings"])
    wait_until(lambda: "restarted, leaving a gap" in started["sink"].stderr, *started.values())

    started["sink"].stop(signal.SIGKILL)
    started["sink"] = stages.sink()
    subscriber.until("status", lambda s: s["counters"]["sink_disconnects"] == 1)
    assert wait_until(started["sink"].estimates, *started.values())[-1]["run"] == runs[-1]


def test_one_sink_and_one_monitor_follow_two_workers(stages, tmp_path):
    angles = {"roof": 20, "mast": -35}
    frames = {name: free_endpoint() for name in angles}
    published = {name: free_endpoint() for name in angles}
    sink = stages.sink()
    monitor = stages.start("monitor", *published.values(), "--out", tmp_path / "seen.csv")
    wait_until(
        lambda: all(f"Waiting for a pipeline at {e}" in monitor.stderr for e in published.values()),
        monitor,
    )
    workers = [
        stages.estimate("--frames", frames[name], "--publish", published[name]) for name in angles
    ]
    wait_until(lambda: monitor.stderr.count("Connected") == 2, monitor, *workers)
    wait_until(lambda: all("Connected to the sink" in w.stderr for w in workers), *workers)
    for name, angle in angles.items():  # The first ends before the second begins.
        with wire.Producer(frames[name], live=False, stream=name) as producer:
            producer.send(wire.plane_wave(8192, angle))
            producer.end()
    assert [process.wait() for process in (sink, *workers)] == [0, 0, 0]
    wait_until(lambda: monitor.stderr.count("finished") == 2, monitor)
    assert monitor.stop() == 0
    for estimates in (sink.estimates(), list(read_log(tmp_path / "seen.csv"))):
        assert [e["stream"] for e in estimates] == ["roof"] * 5 + ["mast"] * 5
        for estimate in estimates:
            found = estimate["detections"][0]["azimuth_deg"]
            assert found == pytest.approx(angles[estimate["stream"]], abs=0.2)


def test_a_socket_path_never_replaces_a_file(tmp_path):
    (tmp_path / "data").write_text("precious")
    assert "not a socket" in refusal("sink", "--estimates", "ipc://data", cwd=tmp_path)
    assert (tmp_path / "data").read_text() == "precious"
