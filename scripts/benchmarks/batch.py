"""Time `arrayloc batch` with one worker and with two, beside `arrayloc run`, start-up included.

    python -m scripts.benchmarks.batch [--seconds 60]

It needs 26 MB of temporary space for each second of the recording.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

OPTIONS = ("--hop", "256")


def arrayloc(*words: str | Path) -> float:
    """The seconds that a command takes."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "pipeline.app", *map(str, words)]
    finished = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    if finished.returncode:
        sys.exit(finished.stderr)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", default="60", help="of the default scene to record")
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as folder:
        recording, log = Path(folder, "scene.sigmf-meta"), Path(folder, "log.jsonl")
        arrayloc("record", "sim:default", recording, "--duration", seconds)
        print("| Command | Time | Estimates | Speed against one worker |\n|---|---|---|---|")
        times_s = []
        for name, *words in (("batch", "--workers", "1"), ("batch", "--workers", "2"), ("run",)):
            times_s.append(arrayloc(name, recording, *words, *OPTIONS, "--out", log, "--overwrite"))
            estimates = log.read_bytes().count(b"\n")
            label, speed = " ".join([name, *words]), times_s[0] / times_s[-1]
            print(f"| `{label}` | {times_s[-1]:.1f} s | {estimates} | {speed:.2f} × |", flush=True)


if __name__ == "__main__":
    main()
