"""`arrayloc`: picks the command, and turns errors into messages. It loads nothing heavy."""

import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence

from pipeline.app.command import UsageError, read_values
from pipeline.app.config_file import did_you_mean
from pipeline.errors import ArraylocError
from pipeline.stream.notices import say

# Each is a module in pipeline.app.commands.
COMMANDS = {
    "run": "locate and track sources, from a live feed or a recording",
    "monitor": "watch or log running pipelines",
    "fuse": "cross the bearings of several arrays, or of a moving one, into positions",
    "inspect": "describe a recording, check its channels and suggest how to run it",
    "record": "save any source as SigMF, with its geometry",
    "calibrate": "measure the channels' gains, or the antennas' whole response",
    "plot": "draw a log's tracks, or a recording's spectrum",
    "batch": "reprocess long recordings, or many, on a Dask cluster",
    "produce": "run the first stage alone: send a source's samples to a worker",
    "estimate": "run the worker alone: turn a producer's samples into estimates",
    "sink": "run the last stage alone: show and log the estimates of workers",
    "keys": "make the keys that encrypt links between hosts",
}

_OVERVIEW = """\
usage: arrayloc COMMAND [options]

Live tracks of the sources around an antenna array.

commands:
{commands}

`arrayloc COMMAND --help` lists a command's options; `arrayloc --version` gives the version.

examples:
  arrayloc run
  arrayloc run capture.npy --array ula:8:0.5wl --frequency 2.4GHz --out tracks.csv"""

_BLAS_THREADS = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OMP_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def main(words: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    # The stages are the parallelism. BLAS reads these as it loads, here and in each child.
    for variable in _BLAS_THREADS:
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # Not every locale has ° and ±.
        sys.stdout.reconfigure(errors="replace")
    try:
        return _dispatch(sys.argv[1:] if words is None else words)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except (ArraylocError, OSError) as error:
        if isinstance(error, BrokenPipeError):  # Python would complain again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        say(f"error: {error}")
        return 2 if isinstance(error, UsageError) else 1


def _dispatch(words: Sequence[str]) -> int:
    name, *rest = words or ["--help"]
    if name in ("-h", "--help"):
        rows = (f"  {command:<11}{summary}" for command, summary in COMMANDS.items())
        print(_OVERVIEW.format(commands="\n".join(rows)))
        return 0
    if name == "--version":
        from importlib.metadata import version

        print("arrayloc", version("arrayloc"))
        return 0
    if name not in COMMANDS:
        cure = did_you_mean(name, COMMANDS) or " `arrayloc --help` lists the commands."
        raise UsageError(f"There is no command {name!r}.{cure}")
    command = importlib.import_module(f"pipeline.app.commands.{name}").COMMAND
    return command.main(read_values(name, COMMANDS[name], command, rest)) or 0
