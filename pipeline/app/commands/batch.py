"""`arrayloc batch`."""

import os
import signal
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from pipeline.app.command import Argument, Command, UsageError, Values
from pipeline.app.options import BATCH_OPTIONS, Option
from pipeline.app.own_files import check_not_input
from pipeline.app.values import parse_count, positive
from pipeline.stream.notices import printable

DEFAULT_OUT = "tracks/"
_SCENE = "sim:"


def main(values: Values) -> int:
    if values.scheduler and values.workers:
        raise UsageError("--workers sizes a local cluster. Leave it out, or leave out --scheduler.")
    if "-" in values.recording:
        raise UsageError(
            "batch reads files in pieces, so not standard input. Use `arrayloc run -`."
        )
    check_not_input(values.out, values)
    recordings = name_streams(values.recording)
    if values.stream:
        if len(recordings) > 1:
            raise UsageError(
                "--stream names one recording. Leave it out, and each has its own name."
            )
        recordings = {values.stream: recordings.popitem()[1]}

    from pipeline.app.batch.fingerprint import fingerprint
    from pipeline.app.batch.outputs import Outputs
    from pipeline.app.batch.reprocess import reprocess
    from pipeline.app.batch.tasks import Job
    from pipeline.app.settings import source_options, step_settings
    from pipeline.app.signals import is_endpoint

    if values.signals and is_endpoint(values.signals):
        raise UsageError("batch cannot publish signals live. Give --signals a folder.")
    if values.gps:
        values.gps = _absolute(values.gps)
    job = Job(
        source_options(values),
        step_settings(values),
        values.start,
        values.duration,
        values.position,
        values.heading,
        values.gps,
        values.signals and Path(values.signals).expanduser().absolute(),
    )
    outputs = Outputs(
        values.out or [DEFAULT_OUT], list(recordings), fingerprint(values), values.overwrite
    )
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Tidy up as for Ctrl-C.
    return 0 if reprocess(recordings, job, outputs, values.scheduler, values.workers) else 1


def name_streams(recordings: Sequence[str]) -> dict[str, str]:
    """Each recording once, as a worker in another folder would open it, by its stream's name.

    That is the name `run` gives it, unless it takes the extension or folders to set it apart.
    """
    paths = {name: Path(name.removeprefix(_SCENE)) for name in map(_absolute, recordings)}
    uses = Counter(path.stem for path in paths.values())
    streams = {}
    for name, path in paths.items():
        stream = path.stem
        if uses[stream] > 1:
            folders = [other.absolute().parent for other in paths.values() if other.stem == stream]
            stream = os.path.relpath(path, os.path.commonpath(folders))
        streams[printable(stream)] = name
    return streams


def _absolute(name: str) -> str:
    path = name.removeprefix(_SCENE)
    if ":" in name and not Path(path).exists():
        return name
    return name.removesuffix(path) + os.path.normpath(Path(path).absolute())


# fmt: off
COMMAND = Command(
    main=main,
    details="Each path is one recording. A rerun skips the recordings that its logs already hold.",
    arguments=(Argument("recording", "a file or folder that `run` could replay", "+"),),
    options=(*BATCH_OPTIONS, "stream", "out", "overwrite"),
    first=("array", "frequency", "rate", "window", "out"),
    helps={
        "out": "x.jsonl, x.csv or `-` for all recordings; for a log each, a folder or a pattern "
               f"like logs/{{name}}.csv. Repeatable (default: {DEFAULT_OUT})",
        "signals": "record each track's own signal, in a folder for each recording within DIR",
    },
    own_options=(
        Option("scheduler", "ADDRESS", "an existing Dask cluster, like tcp://host:8786, whose "
               "workers see the recordings at the same paths (default: a local cluster)"),
        Option("workers", "N", "processes in the local cluster (default: one a core)",
               positive(parse_count)),
    ),
    examples=(
        "arrayloc batch archive/*.sigmf-meta --out logs/",
        "arrayloc batch day.cf32 --array ula:8:6cm --frequency 2.4GHz --out day.csv",
        "arrayloc batch /data/*.sigmf --scheduler tcp://10.0.0.5:8786 --out all.jsonl",
    ),
)
# fmt: on
