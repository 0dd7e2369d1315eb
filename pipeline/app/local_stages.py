"""The parts of a pipeline on one machine that `run` and `fuse` have in common."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pipeline.app import stages
from pipeline.app.command import Values
from pipeline.app.supervisor import Stage
from pipeline.stream.endpoint import Endpoint

# A socket's whole path may have about 100 bytes.
_MAX_TEMPORARY_PATH_BYTES = 70


@contextmanager
def socket_folder() -> Iterator[Path]:
    is_short = len(os.fsencode(tempfile.gettempdir())) <= _MAX_TEMPORARY_PATH_BYTES
    with tempfile.TemporaryDirectory(prefix="arrayloc-", dir=None if is_short else "/tmp") as name:
        yield Path(name)


def changed(values: Values, **changes: Any) -> Values:
    return Values(**vars(values) | changes)


def sink_stages(values: Values, folder: Path) -> list[Stage]:
    """Each kind of sink has its own process, so that a stalled terminal costs a log nothing."""
    outputs: dict[str, dict[str, Any]] = {"console": {"out": ["-"] if "-" in values.out else []}}
    if files := [name for name in values.out if name != "-"]:
        outputs["log"] = {"out": files}
    outputs |= {key: {key: value} for key in ("web", "cot") if (value := getattr(values, key))}
    bare = changed(values, out=[], web=None, cot=None, key=None)
    return [
        Stage(
            name,
            stages.sink if name == "console" else stages.silent_sink,
            changed(bare, **own, estimates=[Endpoint(f"ipc://{folder}/{name}")]),
            stages.WEB_MODULES if name == "web" else stages.SINK_MODULES,
        )
        for name, own in outputs.items()
    ]
