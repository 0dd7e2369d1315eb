"""Crashes, overload, stalled readers and bad frames, in real processes."""

import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import zmq

from pipeline.app.supervisor import MAX_RESTARTS
from sinks.logs import read_log
from tests.support import wire
from tests.support.processes import refusal, wait_until
from tests.support.stages import child

names_processes = pytest.mark.skipif(not Path("/proc/self/comm").exists(), reason="needs Linux")


@pytest.fixture
def worker(stages):
    """Starts a worker that only publishes, and returns it with a subscriber that is connected."""

    def start(*words):
        links = ("--frames", stages.frames, "--publish", stages.publish, "--estimates", "none")
        process = stages.start("estimate", "--stream", "roof", *links, *words)
        subscriber = stages.keep(wire.Subscriber(stages.publish))
        subscriber.until("status", lambda status: status["state"] == "waiting")
        return process, subscriber

    return start


def logged(path):
    return list(read_log(path)) if path.exists() else []


@names_processes
def test_run_restarts_each_stage_of_a_live_feed(stages, tmp_path):
    log = tmp_path / "log.csv"
    run = stages.start("run", "--out", log, "--publish", stages.publish)
    subscriber = stages.keep(wire.Subscriber(stages.publish))
    runs = [subscriber.until("estimate")["run"]]
    first = wait_until(lambda: logged(log)[:-1], run)[0]
    for stage in ("producer", "worker"):
        child(run, stage).kill()
        runs.append(subscriber.until("estimate", lambda e: e["run"] not in runs)["run"])
    for stage in ("log", "console"):
        victim = child(run, stage)
        victim.kill()
        child(run, stage, other_than=victim)
    lines, size = run.stdout.count("\n"), log.stat().st_size
    wait_until(lambda: run.stdout.count("\n") > lines and log.stat().st_size > size, run)
    assert run.stop() == 0
    assert run.stderr.count("Restarting it") == 4
    assert logged(log)[0] == first
    assert logged(log)[-1]["run"] == runs[-1]


@names_processes
def test_run_gives_up_on_a_stage_that_keeps_crashing(stages):
    run, victim = stages.start("run", "--publish", "none"), None
    for _ in range(MAX_RESTARTS + 1):
        victim = child(run, "producer", other_than=victim)
        victim.kill()
    assert run.wait() == 1
    assert "error: The producer was killed" in run.stderr
    wait_until(lambda: not run.group())


@names_processes
@pytest.mark.parametrize("victim", ["worker", "log", None])
def test_a_replay_that_is_cut_short_exits_non_zero(victim, stages, tmp_path):
    np.save(tmp_path / "wave.npy", wire.plane_wave(200_000))
    options = "--array ula:4:0.5wl --frequency 1GHz --window 64 --hop 1 --out log.jsonl"
    run = stages.start("run", "wave.npy", *options.split(), cwd=tmp_path)
    wait_until(lambda: logged(tmp_path / "log.jsonl"), run)
    if victim:
        child(run, victim).kill()
        assert run.wait() == 1
        assert f"error: The {victim} was killed" in run.stderr
    else:
        assert run.stop() == 130
        assert "error" not in run.stderr
    numbers = [estimate["seq"] for estimate in logged(tmp_path / "log.jsonl")]
    assert numbers == list(range(len(numbers)))


def test_overload_drops_old_samples_and_counts_every_one(worker, stages):
    process, subscriber = worker("--window", 256, "--hop", 4)  # 25,000 estimates a second
    samples, memory = wire.plane_wave(400), []
    with wire.Producer(stages.frames) as producer:
        producer.send(samples)
        producer.receipt()
        start = time.monotonic()
        for index in range(1, 1001):
            time.sleep(max(0, start + 0.004 * index - time.monotonic()))
            producer.send(samples)
            if index % 500 == 0:
                memory.append(psutil.Process(process.pid).memory_info().rss)
        producer.end()
    counters = subscriber.until("status", lambda status: status["complete"])["counters"]
    assert counters["samples_received"] + counters["samples_dropped"] == producer.sent == 400_400
    assert counters["samples_dropped"] > 2 * counters["samples_received"]
    assert max(status["lag_s"] or 0 for status in subscriber.all("status")) < 1
    assert any("cannot keep up" in " ".join(s["warnings"]) for s in subscriber.all("status"))
    assert {int(estimate["time_s"]) for estimate in subscriber.all("estimate")} >= {0, 1, 2, 3}
    assert memory[1] < 1.05 * memory[0]


def test_status_keeps_coming_inside_one_huge_frame(worker, stages):
    _, subscriber = worker("--window", 64, "--hop", 1)
    producer = stages.keep(wire.Producer(stages.frames, live=False, length=1_000_000))
    producer.send(wire.plane_wave(1_000_000))
    assert subscriber.until("status", lambda status: status["progress"])["progress"] < 0.5


def test_bad_frames_are_counted_and_the_worker_goes_on(worker, stages):
    process, subscriber = worker("--window", 1000, "--hop", 1000)
    good, bad = wire.plane_wave(1000), wire.plane_wave(1000, azimuth_deg=-50)
    producer = stages.keep(wire.Producer(stages.frames, live=False))
    producer.send(good)
    producer.send(good)
    for parts in [
        [b"\xc1 not msgpack", bad],
        [producer.header(bad)],
        [producer.header(bad), bad[:-1]],
        [producer.header(bad[:, :2]), bad[:, :2].copy()],
        [producer.header(bad, snapshots=2**40), bad],
        [producer.header(bad, v=2), bad],
        [producer.header(bad, first_sample=1000, sent=1000), bad],
        [producer.header(bad, first_sample=0, sent=0), bad],
    ]:
        producer.socket.send_multipart(parts)
    subscriber.until("estimate")
    second = stages.keep(wire.Producer(stages.frames))
    second.send(bad)
    assert "has a producer" in second.receipt()["refused"]
    producer.send(good)
    producer.end()
    counters = subscriber.until("status", lambda status: status["complete"])["counters"]
    assert {name: count for name, count in counters.items() if name.startswith("frames_")} == {
        "frames_malformed": 4,
        "frames_oversized": 1,
        "frames_wrong_version": 1,
        "frames_duplicate": 1,
        "frames_out_of_order": 1,
        "frames_second_producer": 1,
        "frames_unusable": 0,
    }
    angles = [e["detections"][0]["azimuth_deg"] for e in subscriber.all("estimate")]
    assert angles == pytest.approx([20] * 3, abs=0.3)
    assert process.wait() == 0


def test_a_gap_and_a_silence_are_reported_and_views_come_on_request(worker, stages):
    _, subscriber = worker("--window", 1000, "--hop", 1000)
    producer = stages.keep(wire.Producer(stages.frames, counters={"unsynchronised": 2}))
    producer.send(wire.plane_wave(1500))
    producer.sent += 300
    producer.send(wire.plane_wave(1200))
    counters = subscriber.until("status", lambda status: status["state"] == "silent")["counters"]
    assert (counters["samples_missing"], counters["gaps"], counters["unsynchronised"]) == (
        300,
        1,
        2,
    )
    assert [estimate["end_sample"] for estimate in subscriber.all("estimate")] == [1000, 3000]
    subscriber.socket.subscribe("view")
    view = subscriber.until("view")
    azimuths = np.linspace(*view["azimuth_deg"], len(view["spectrum_db"]))
    assert azimuths[np.equal(view["spectrum_db"], 0)].mean() == pytest.approx(20, abs=1)


def test_a_stalled_subscriber_and_terminal_cost_the_log_nothing(stages, tmp_path):
    log = tmp_path / "log.jsonl"
    stalled = stages.keep(zmq.Context.instance().socket(zmq.SUB))
    stalled.rcvhwm, stalled.rcvbuf, stalled.linger = 1, 1024, 0
    stalled.subscribe("")
    stalled.connect(stages.publish)
    scene = tmp_path / "light.toml"  # so that even a loaded machine soon fills every queue
    scene.write_text('array = "ula:4:0.5wl"\nfrequency = 1e9\n[[source]]\nazimuth_deg = 20\n')
    words = ("--hop", "1ms", "--out", log, "--out", "-", "--publish", stages.publish)
    run = stages.start("run", f"sim:{scene}", *words, stdout=subprocess.PIPE)  # which nobody reads
    wait_until(lambda: log.exists() and log.read_bytes().count(b"\n") > 1200, run)
    assert stalled.poll(0)
    run.popen.stdout.close()
    assert run.wait() == 1
    assert "closed the pipe" in run.stderr
    numbers = [estimate["seq"] for estimate in read_log(log)]
    assert numbers == list(range(len(numbers)))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_ends_the_run_with_a_message(tmp_path):
    (tmp_path / "log.csv").symlink_to("/dev/full")
    assert "disk is full" in refusal("run", "--publish", "none", "--out", tmp_path / "log.csv")


def test_a_stopped_producer_leaves_the_worker_waiting_for_the_next(worker, stages):
    process, subscriber = worker()
    producer = stages.produce()
    subscriber.until("estimate")
    assert producer.stop(signal.SIGTERM) == 0
    assert stages.produce("sim:far-four", "--duration", "0.1").wait() == 0
    assert process.wait() == 0


def test_a_feed_too_fast_to_produce_still_gives_current_estimates(stages):
    options = ("--rate", "500MHz", "--window", 4096, "--duration", 2, "--publish", stages.publish)
    subscriber = stages.keep(wire.Subscriber(stages.publish))
    run = stages.start("run", "sim:far-four", *options)
    counters = subscriber.until("status", lambda status: status["complete"])["counters"]
    assert counters["samples_received"] + counters["samples_dropped"] == 10**9
    assert subscriber.all("estimate")[-1]["time_s"] > 1
    assert run.wait() == 0


def test_a_live_worker_outlasts_frames_that_do_not_fit_its_settings(worker, stages):
    _, subscriber = worker("--window", 1000, "--hop", 1000)
    with wire.Producer(stages.frames) as producer:
        for changes in ({}, {"carrier_hz": None}, {}):
            producer.send(wire.plane_wave(1000), **changes)
        producer.end()
    status = subscriber.until("status", lambda status: status["complete"])
    assert [estimate["end_sample"] for estimate in subscriber.all("estimate")] == [1000, 3000]
    assert (status["counters"]["samples_sent"], status["counters"]["samples_dropped"]) == (
        3000,
        1000,
    )
    assert "--frequency" in status["warnings"][0]
