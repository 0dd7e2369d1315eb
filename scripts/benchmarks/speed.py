"""Measure arrayloc beside its baselines in one run, and print the tables of docs/performance.md.

    python -m scripts.benchmarks.speed [MEASURE...]

Run it on an otherwise idle machine. It needs the `benchmark` extra, about five minutes and 3 GB of
temporary space, and exits non-zero if a target is missed.
"""

import argparse
import platform
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import psutil
import scipy
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from scripts.benchmarks import commands, sizes, updates
from scripts.targets import Row, target_table

MEASURES: dict[str, Callable[[], Iterator[Row]]] = {
    "ingest": updates.ingest,
    "esprit": updates.esprit,
    "auto": updates.auto,
    "small": sizes.small_replays,
    "trials": sizes.trials,
    "large": sizes.large,
    "command": commands.whole_command,
    "replay": commands.replay,
    "kraken": commands.kraken,
    "latency": commands.latency,
    "length": commands.length,
}


def measure(name: str) -> list[Row]:
    """The rows, marked if a virtual machine's host took enough time from them to matter."""
    began, stolen_s = time.monotonic(), _stolen_s()
    rows = list(MEASURES[name]())
    share = (_stolen_s() - stolen_s) / (time.monotonic() - began)
    note = f"; the host withheld {share:.0%} of a core" if share >= 0.03 else ""
    return [replace(row, measured=row.measured + note) for row in rows]


def _stolen_s() -> float:
    return getattr(psutil.cpu_times(), "steal", 0.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measures", nargs="*", help=f"any of {', '.join(MEASURES)} (default: all)")
    names = parser.parse_args().measures or list(MEASURES)
    if unknown := set(names) - set(MEASURES):
        parser.error(f"there is no measure {unknown.pop()!r}")
    with threadpool_limits(1):
        progress = track(names, "Measuring", console=Console(stderr=True), auto_refresh=False)
        rows = [row for name in progress for row in measure(name)]
    print(
        f"{psutil.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}, one BLAS thread.\n"
    )
    print(target_table(rows))
    sys.exit(not all(row.met for row in rows))


if __name__ == "__main__":
    main()
