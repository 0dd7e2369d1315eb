"""Run the live feed for a long time, kill its stages at random, and check what survives.

Reports how soon estimates resume, memory growth, and whether every loss is accounted for. Exits
non-zero if a target is missed. Needs Linux and psutil.
"""

import argparse
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import psutil
from rich.progress import Progress

from pipeline.stream.messages import Message
from sinks import subscribe
from sinks.logs import read_log
from sources.simulator import load_scene

SCENE = Path(__file__).with_name("coming_and_going.toml")
STAGES = ("producer", "worker", "log", "console")
MAX_RESUME_S = 2.0
MAX_GROWTH = 0.05
WARM_UP_S = 15.0  # Until every talker has been heard, the stages are filling their caches.
PATIENCE_S = 30.0


@dataclass
class Outage:
    stage: str
    run: str  # the last before the kill
    process: psutil.Process
    began_at: float
    output_bytes: int | None = None  # of a sink, once its process is gone


@dataclass
class Findings:
    resumed_s: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    # Resident bytes of each stage, for as long as its first process lives.
    memory: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    published: Counter[str] = field(default_factory=Counter)  # estimates, by run
    statuses: list[Message] = field(default_factory=list)


def stage_processes(supervisor: psutil.Process) -> dict[str, psutil.Process]:
    named = {child.name().removeprefix("loc-"): child for child in supervisor.children()}
    return {"supervisor": supervisor} | {name: named[name] for name in STAGES if name in named}


def has_resumed(outage: Outage, message: Message, outputs: dict[str, Path]) -> bool:
    if outage.stage not in outputs:
        return message["type"] == "estimate" and message["run"] != outage.run
    size = outputs[outage.stage].stat().st_size
    if outage.output_bytes is None and not outage.process.is_running():
        outage.output_bytes = size
    return outage.output_bytes is not None and size > outage.output_bytes


def soak(
    supervisor: psutil.Process, endpoint: str, outputs: dict[str, Path], options: argparse.Namespace
) -> Findings:
    """The first part is calm, so that each process lives long enough to show a leak."""
    dice, findings = random.Random(options.seed), Findings()
    start, seconds = time.monotonic(), 60 * options.minutes
    kill_at, outage = start + seconds * options.calm, None
    victims: list[str] = []
    with Progress(transient=True) as progress:
        task = progress.add_task("soaking", total=seconds)
        for message in subscribe(endpoint, topics=("estimate", "status"), timeout_s=PATIENCE_S):
            now = time.monotonic()
            if message["type"] == "estimate":
                findings.published[message["run"]] += 1
            else:
                findings.statuses.append(message)
                progress.update(task, completed=now - start)
                for name, process in () if outage else stage_processes(supervisor).items():
                    if now > start + WARM_UP_S and not findings.resumed_s[name]:
                        findings.memory[name].append(process.memory_info().rss)
            if outage:
                if has_resumed(outage, message, outputs) or now > outage.began_at + PATIENCE_S:
                    findings.resumed_s[outage.stage].append(now - outage.began_at)
                    kill_at, outage = now + dice.uniform(5, 15), None
            elif now > start + seconds:
                break
            elif now > kill_at:
                victims = victims or dice.sample(STAGES, len(STAGES))
                stage = victims.pop()
                outage = Outage(stage, message["run"], stage_processes(supervisor)[stage], now)
                outage.process.kill()
    return findings


def report_stages(findings: Findings) -> bool:
    """Growth is from the first tenth's least memory to the last's. A leak raises that floor,
    and a backlog, which comes and goes, only the peak."""
    print("| Stage | Kills | Slowest resume | Memory | Growth | Peak |\n|---|---|---|---|---|---|")
    is_good = True
    for name, samples in findings.memory.items():
        tenth = max(1, len(samples) // 10)
        floor = min(samples[:tenth])
        growth = min(samples[-tenth:]) / floor - 1
        delays = findings.resumed_s[name]
        slowest = f"{max(delays):.2f} s" if delays else "-"
        memory = f"{floor / 1e6:.0f} MB | {growth:.1%} | {max(samples) / 1e6:.0f} MB"
        print(f"| {name} | {len(delays)} | {slowest} | {memory} |")
        is_good &= growth < MAX_GROWTH and max(delays, default=0) < MAX_RESUME_S
    return is_good


def report_losses(findings: Findings, log: Path, rate_hz: float) -> bool:
    """Checks the counters against the sample indices, and the log against its numbering."""
    unexplained, dropped = 0, 0
    for before, after in pairwise(findings.statuses):
        if before["run"] == after["run"] and before["time_s"] is not None:
            risen: Counter[str] = Counter(after["counters"]) - Counter(before["counters"])
            advanced = round((after["time_s"] - before["time_s"]) * rate_hz)
            unexplained += advanced - risen["samples_received"] - risen["samples_dropped"]
            dropped += risen["samples_dropped"]
    numbers = defaultdict(list)
    for estimate in read_log(log):
        numbers[estimate["run"]].append(estimate["seq"])
    steps = [later - earlier for run in numbers.values() for earlier, later in pairwise([-1, *run])]
    holes = [step - 1 for step in steps if step != 1]
    lags = [status["lag_s"] or 0 for status in findings.statuses]
    print(f"samples dropped while running: {dropped}; unaccounted for: {unexplained}")
    print(f"worst lag: {1000 * max(lags):.0f} ms")
    print(f"estimates published: {findings.published.total()} in {len(findings.published)} runs")
    print(f"estimates logged: {len(steps)}; missing: {sum(holes)}, in {len(holes)} holes")
    return unexplained == 0 and len(holes) <= len(findings.resumed_s["log"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0, help="for the order and times of the kills")
    parser.add_argument("--scene", default=str(SCENE), help="a built-in one, or a file")
    parser.add_argument("--calm", type=float, default=0.5, help="the share without kills")
    options = parser.parse_args()
    rate_hz = load_scene(options.scene).rate_hz
    with socket.create_server(("127.0.0.1", 0)) as probe:
        endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    with tempfile.TemporaryDirectory() as folder:
        outputs = {"log": Path(folder, "log.jsonl"), "console": Path(folder, "console.txt")}
        command = [sys.executable, "-m", "pipeline.app", "run", f"sim:{options.scene}"]
        command += ["--publish", endpoint, "--out", str(outputs["log"])]
        with outputs["console"].open("wb") as console:
            run = psutil.Popen(command, stdout=console, stderr=subprocess.DEVNULL)
        try:
            findings = soak(run, endpoint, outputs, options)
            children = run.children()
        finally:
            run.send_signal(signal.SIGTERM)
            status = run.wait()
        _, alive = psutil.wait_procs(children, timeout=5)
        orphans = [process for process in alive if process.status() != psutil.STATUS_ZOMBIE]
        verdicts = [report_stages(findings), report_losses(findings, outputs["log"], rate_hz)]
    print(f"exit status: {status}; processes left: {len(orphans)}")
    return 0 if all(verdicts) and status == 0 and not orphans else 1


if __name__ == "__main__":
    raise SystemExit(main())
