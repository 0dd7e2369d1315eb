"""Measure arrayloc beside its baselines in one run, and print the tables of docs/performance.md.

    python scripts/benchmark.py [ingest esprit auto command replay kraken latency length]

Run it on an otherwise idle machine. It needs the `benchmark` extra, about five minutes and 3 GB of
temporary space, and exits non-zero if a target is missed.
"""

import argparse
import platform
import sys
from collections.abc import Callable, Iterator

import benchmark_commands as commands
import benchmark_updates as updates
import numpy as np
import psutil
import scipy
from rich.console import Console
from rich.progress import track
from targets import Row, target_table
from threadpoolctl import threadpool_limits

MEASURES: dict[str, Callable[[], Iterator[Row]]] = {
    "ingest": updates.ingest,
    "esprit": updates.esprit,
    "auto": updates.auto,
    "command": commands.whole_command,
    "replay": commands.replay,
    "kraken": commands.kraken,
    "latency": commands.latency,
    "length": commands.length,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measures", nargs="*", help=f"any of {', '.join(MEASURES)} (default: all)")
    names = parser.parse_args().measures or list(MEASURES)
    if unknown := set(names) - set(MEASURES):
        parser.error(f"there is no measure {unknown.pop()!r}")
    with threadpool_limits(1):
        progress = track(names, "Measuring", console=Console(stderr=True), auto_refresh=False)
        rows = [row for name in progress for row in MEASURES[name]()]
    print(
        f"{psutil.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}, one BLAS thread.\n"
    )
    print(target_table(rows))
    sys.exit(not all(row.met for row in rows))


if __name__ == "__main__":
    main()
