"""`arrayloc run`: all stages on this machine, under a supervisor."""

import os
import tempfile
from pathlib import Path
from typing import Any

from pipeline.app import stages
from pipeline.app.child import stop_on_signals
from pipeline.app.command import SOURCE_HELP, Argument, Command, Values
from pipeline.app.options import NONE, STEP_OPTIONS, names
from pipeline.app.own_files import check_not_input
from pipeline.app.supervisor import Stage, Supervisor
from pipeline.stream.endpoint import Endpoint

# A socket's whole path may have about 100 bytes.
_MAX_TEMPORARY_PATH_BYTES = 70


def main(values: Values) -> int:
    check_not_input(values.out, values)
    is_live = stages.live_scheme(values) is not None
    if values.publish is None and not (is_live or values.realtime):
        values.publish = NONE
    values.stream = stages.stream_name(values)
    is_short = len(os.fsencode(tempfile.gettempdir())) <= _MAX_TEMPORARY_PATH_BYTES
    with (
        stop_on_signals() as control,
        tempfile.TemporaryDirectory(prefix="arrayloc-", dir=None if is_short else "/tmp") as folder,
    ):
        supervisor = Supervisor(*_plan(values, folder), Path(folder), restart=is_live)
        return control.exit_status(supervisor.run(control) or is_live)


def _plan(values: Values, folder: str) -> tuple[list[Stage], list[Stage]]:
    """Each kind of sink has its own process, so that a stalled terminal costs a log nothing."""

    def changed(**changes: Any) -> Values:
        return Values(**vars(values) | changes)

    files = [name for name in values.out if name != "-"]
    outputs: dict[str, dict[str, Any]] = {"console": {"out": ["-"] if "-" in values.out else []}}
    if files:
        outputs["log"] = {"out": files}
    if values.web:
        outputs["web"] = {"web": values.web}
    if values.cot:
        outputs["cot"] = {"cot": values.cot}
    sockets = {name: Endpoint(f"ipc://{folder}/{name}") for name in outputs}
    sinks = [
        Stage(
            name,
            stages.sink if name == "console" else stages.silent_sink,
            changed(
                **{"out": [], "web": None, "cot": None} | own, estimates=[sockets[name]], key=None
            ),
        )
        for name, own in outputs.items()
    ]
    frames = Endpoint(f"ipc://{folder}/frames")
    producer = Stage("producer", stages.produce, changed(frames=frames, key=None))
    worker = Stage("worker", stages.estimate, changed(frames=frames, estimates=[*sockets.values()]))
    return [producer, worker], sinks


COMMAND = Command(
    main,
    details="With no source it runs a simulated feed. Ctrl-C stops it.",
    arguments=(Argument("source", SOURCE_HELP, "*"),),
    options=(*STEP_OPTIONS, *names("input", "pose", "output", "signals"), "publish", "key"),
    examples=(
        "arrayloc run --web 8080",
        "arrayloc run capture.sigmf-meta --out tracks.csv",
        "arrayloc run capture.npy --array ula:8:0.5wl --frequency 2.4GHz --window all",
    ),
)
