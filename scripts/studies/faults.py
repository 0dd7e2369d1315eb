"""Kill, overload and fill the disk of each kind of live pipeline: the table in docs/operations.md.

    python -m scripts.studies.faults [CASE...]

It takes about three minutes, needs Linux and psutil, and exits non-zero if a target is missed.
"""

import argparse
import contextlib
import math
import resource
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path

import psutil

from pipeline.stream.messages import Message
from scripts.studies.soak import MAX_RESUME_S, PATIENCE_S, SCENE
from scripts.targets import Row, report
from sinks import subscribe

SCAN = ["run", f"sim:{SCENE}"]
CASES = {
    "scan": [*SCAN, "--out", "log.jsonl"],
    "signals": [*SCAN, "--signals", "beams"],
    "wideband": ["run", "sim:wide", "--channels", "0-15", "--out", "log.csv"],
    "fuse": ["fuse", "sim:stations", "--out", "map.geojson", "--out", "map.kml"],
}
OVERLOAD, OVERLOAD_S, CALM_S = 3, 20.0, 4.0
FILE_LIMIT_BYTES = 2000


class Pipeline:
    """A command in a folder of its own, and all that it has published."""

    def __init__(self, words: list[str], folder: Path) -> None:
        self.folder, self.is_fusing = folder, words[0] == "fuse"
        self.kept, self.dropped = (
            ("estimates", "estimates_missed")
            if self.is_fusing
            else ("samples_received", "samples_dropped")
        )
        self.results: list[tuple[float, Message]] = []
        self.statuses: list[Message] = []
        self.sent_at: float | None = None  # of the latest Cursor on Target
        self.receiver = socket.socket(type=socket.SOCK_DGRAM)
        self.receiver.bind(("127.0.0.1", 0))
        self.receiver.setblocking(False)
        self.port, endpoint = _free_port(), f"ipc://{folder}/published"
        if self.is_fusing:
            cot = f"udp://127.0.0.1:{self.receiver.getsockname()[1]}"
            words = [*words, "--web", str(self.port), "--cot", cot]
        with (folder / "errors").open("w") as errors:
            self.process = psutil.Popen(
                [sys.executable, "-m", "arrayloc", *words, "--publish", endpoint],
                cwd=folder,
                stdout=subprocess.DEVNULL,
                stderr=errors,
            )
        threading.Thread(target=self._listen, args=(endpoint,), daemon=True).start()

    def _listen(self, endpoint: str) -> None:
        for message in subscribe(endpoint, topics=("estimate", "fix", "status")):
            if message["type"] == "status":
                self.statuses.append(message)
            else:
                self.results.append((time.monotonic(), message))

    def stage(self, name: str) -> psutil.Process:
        return next(child for child in self.process.children() if child.name() == f"loc-{name}")

    def mark(self, stage: str) -> object:
        """Something that changes when a new process of that stage has given a result."""
        if stage == "log":
            files = [*self.folder.glob("log.*"), *self.folder.glob("map.*")]
            return max(file.stat().st_mtime_ns for file in files)
        if stage == "cot":
            with contextlib.suppress(BlockingIOError):
                while self.receiver.recv(2**16):
                    self.sent_at = time.monotonic()
            return self.sent_at
        if stage == "web":
            with contextlib.suppress(OSError):
                page = urllib.request.urlopen(f"http://127.0.0.1:{self.port}/metrics").read()
                return b'condition="live"' in page
            return False
        return self.results[-1][1]["run"]

    def settle(self) -> int:
        """Waits for a status with no new loss, and gives its index. Amid a loss, counters run
        ahead of the time that the stage has reached."""
        known = len(self.statuses)

        def is_settled() -> bool:
            losses = [each["counters"][self.dropped] for each in self.statuses[known:][-2:]]
            return len(losses) == 2 and losses[0] == losses[1]

        seconds_until(is_settled)
        return len(self.statuses) - 1

    def close(self) -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            self.process.terminate()
        self.process.wait()
        self.receiver.close()


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def seconds_until(condition: Callable[[], object]) -> float:
    began = time.monotonic()
    while not condition() and time.monotonic() < began + PATIENCE_S:
        time.sleep(0.02)
    return time.monotonic() - began


def resume_s(pipeline: Pipeline, name: str) -> float:
    victim, began = pipeline.stage(name), time.monotonic()
    before = pipeline.mark(name)
    victim.kill()
    seconds_until(lambda: not victim.is_running())
    if name in ("log", "cot", "web"):  # The victim may have had a last word.
        before = name != "web" and pipeline.mark(name)
    seconds_until(lambda: pipeline.mark(name) != before)
    return time.monotonic() - began


def kills(pipeline: Pipeline) -> tuple[str, bool]:
    names = ["fuser", "web", "cot"] if pipeline.is_fusing else ["producer", "worker"]
    names += ["log"] * any(child.name() == "loc-log" for child in pipeline.process.children())
    delays = {}
    for name in names:
        delays[name] = resume_s(pipeline, name)
        time.sleep(2)
    text = ", ".join(f"{name} {seconds:.1f} s" for name, seconds in delays.items())
    return text, max(delays.values()) < MAX_RESUME_S


def overload(pipeline: Pipeline) -> tuple[str, bool]:
    """The stage is held to a third of the processor time that it used before."""
    stage = pipeline.stage("fuser" if pipeline.is_fusing else "worker")

    def used_s() -> float:
        return float(sum(stage.cpu_times()[:2]))

    earlier, before_s, before = pipeline.settle(), used_s(), time.monotonic()
    time.sleep(CALM_S)
    first, start_s, began = pipeline.settle(), used_s(), time.monotonic()
    need, (calm_at, calm) = (start_s - before_s) / (began - before), pipeline.results[-1]
    while (elapsed_s := time.monotonic() - began) < OVERLOAD_S:
        stage.suspend() if used_s() - start_s > elapsed_s * need / OVERLOAD else stage.resume()
        time.sleep(0.002)
    factor = need * OVERLOAD_S / (used_s() - start_s)
    stage.resume()
    statuses = pipeline.statuses[first : pipeline.settle() + 1]

    late_s = max(
        at - calm_at - (one["time_s"] - calm["time_s"])
        for at, one in pipeline.results
        if at > began
    )
    is_warned = any("cannot keep up" in text for each in statuses for text in each["warnings"])
    # What was taken or dropped must add up to what the calm's rate would have brought.
    kept, dropped = pipeline.kept, pipeline.dropped

    def rate(earlier: Message, later: Message) -> float:
        risen = sum(later["counters"][key] - earlier["counters"][key] for key in (kept, dropped))
        return float(risen / (later["time_s"] - earlier["time_s"]))

    calm_rate = rate(pipeline.statuses[earlier], statuses[0])
    leeway = 0.05 if pipeline.is_fusing else 1e-6  # A fuser counts what still waits in it.
    is_counted = math.isclose(rate(statuses[0], statuses[-1]), calm_rate, rel_tol=leeway)
    lost_s = (statuses[-1]["counters"][dropped] - statuses[0]["counters"][dropped]) / calm_rate
    text = f"{factor:.1f} ×: results up to {late_s:.1f} s late; {lost_s:.0f} s of input dropped"
    return text + (", all counted" if is_counted else ", miscounted"), is_counted and is_warned


def full_disk(pipeline: Pipeline) -> tuple[str, bool]:
    """A log ends the run with a message. Signals are dropped and counted, and the run goes on."""
    has_signals = (pipeline.folder / "beams").exists()
    stage = pipeline.stage("worker" if has_signals else "log")
    stage.rlimit(resource.RLIMIT_FSIZE, (FILE_LIMIT_BYTES, FILE_LIMIT_BYTES))
    if has_signals:
        waited_s = seconds_until(
            lambda: pipeline.statuses[-1]["counters"]["signal_samples_dropped"]
        )
        return "dropped samples counted; the run goes on", waited_s < PATIENCE_S
    status = pipeline.process.wait(PATIENCE_S)
    is_told = "disk is full" in (pipeline.folder / "errors").read_text()
    return f"exit status {status}, with {'a' if is_told else 'no'} message", is_told and status == 1


def trials(case: str) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.closing(Pipeline(CASES[case], Path(folder))) as pipeline:
            seconds_until(lambda: pipeline.results)
            for title, trial, target in (
                ("overload", overload, "a warning, and every loss counted"),
                ("resume after a kill", kills, f"{MAX_RESUME_S:g} s"),
                ("full disk", full_disk, "a message or a count"),
            ):
                measured, is_met = trial(pipeline)
                yield Row(f"{case}, {title}", measured, target, is_met)
        if "Traceback" in (errors := Path(folder, "errors").read_text()):
            sys.exit(errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)} (default: all)")
    cases = parser.parse_args().cases or list(CASES)
    if unknown := set(cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()!r}")
    report(row for case in cases for row in trials(case))


if __name__ == "__main__":
    main()
