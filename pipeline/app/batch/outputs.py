"""Where each recording's estimates go: a shared log, a log of its own, or standard output."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any

from pipeline.app.batch.ledger import ResumableLog
from pipeline.errors import ArraylocError
from sinks.logs import SUFFIXES, Log

STANDARD_OUTPUT = "-"
NAME = "{name}"


class Outputs:
    """Nothing of a recording shows in any output until all of it is there."""

    def __init__(
        self, outs: Sequence[str], streams: Sequence[str], settings: str, overwrite: bool
    ) -> None:
        self._prints = STANDARD_OUTPUT in outs
        self._patterns = [_pattern(out) for out in outs if out != STANDARD_OUTPUT]
        self._logs = {}
        for path in dict.fromkeys(path for stream in streams for path in self._paths(stream)):
            self._logs[path] = ResumableLog(path, settings, overwrite)

    def hold(self, stream: str, recording: str) -> bool:
        return not (self._lacking(stream, recording) or self._prints)

    @contextmanager
    def writer(self, stream: str, recording: str) -> Iterator[Callable[[dict[str, Any]], None]]:
        logs = self._lacking(stream, recording)
        with ExitStack() as cleaning:
            drafts = [
                cleaning.enter_context(_draft(log.path.parent, log.path.suffix)) for log in logs
            ]
            if self._prints:
                drafts.append(cleaning.enter_context(_draft(None, ".jsonl")))
            with ExitStack() as writing:
                sinks = [
                    writing.enter_context(closing(Log(draft, columns=log.columns if log else None)))
                    for draft, log in zip_longest(drafts, logs)
                ]

                def write(message: dict[str, Any]) -> None:
                    for sink in sinks:
                        sink.handle(message)

                yield write
            for log, draft in zip(logs, drafts, strict=False):
                log.add(stream, recording, draft)
            if self._prints:
                with drafts[-1].open("rb") as lines:
                    shutil.copyfileobj(lines, sys.stdout.buffer)
                sys.stdout.flush()

    def _lacking(self, stream: str, recording: str) -> list[ResumableLog]:
        logs = (self._logs[path] for path in self._paths(stream))
        return [log for log in logs if not log.holds(stream, recording)]

    def _paths(self, stream: str) -> list[Path]:
        name = file_name(stream)
        paths = (Path(pattern.replace(NAME, name)).resolve() for pattern in self._patterns)
        return list(dict.fromkeys(paths))


def file_name(stream: str) -> str:
    return stream.replace(os.sep, "_").replace(":", "_")


def _pattern(out: str) -> str:
    """The log's path, in which `NAME` may stand for the recording. Its folder is made."""
    path = Path(out).expanduser()
    if path.is_dir() or out.endswith(os.sep) or not (path.suffix or path.exists()):
        path /= f"{NAME}.jsonl"
    if path.suffix.lower() not in SUFFIXES or NAME in str(path.parent):
        raise ArraylocError(
            f"Cannot log to {out}. Give x.jsonl, x.csv, a folder, or the like of logs/{NAME}.csv."
        )
    if NAME in path.name:
        path.parent.mkdir(parents=True, exist_ok=True)
    return str(path)


@contextmanager
def _draft(folder: Path | None, suffix: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=".arrayloc-", dir=folder) as scratch:
        yield Path(scratch, f"draft{suffix}")
