"""The sinks that `--out`, `--web` and `--cot` ask for."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from pipeline.app.child import Control
from pipeline.app.command import Values
from pipeline.stream.messages import Message
from pipeline.stream.notices import say
from sinks.console import open_console
from sinks.logs import Log
from sinks.maps.map_file import ENCODERS, MapFile
from sinks.missed import MissedEstimates
from sinks.sink import Sink


def open_outputs(
    values: Values, control: Control, stack: ExitStack, with_console: bool
) -> Callable[[Message], None]:
    """A function that hands a message to each of them. The stack closes them.

    `fuse` sets `values.logged` to "fix". Its stations' estimates then go to the maps alone.
    """
    named = (Path(name).expanduser() for name in values.out if name != "-")
    paths = {path.resolve(): path for path in named}.values()
    resume = "logs have begun" in control.memory
    files = [_open_file(path, values.overwrite, resume) for path in paths]
    sinks: list[Sink] = [stack.enter_context(closing(file)) for file in files]
    maps: list[Sink] = [file for file in files if isinstance(file, MapFile)]
    if values.cot is not None:
        from sinks.maps.cot import CotSink

        maps.append(stack.enter_context(closing(CotSink(values.cot))))
    if values.web is not None:
        from sinks.web import WebSink

        host, port = values.web
        maps.append(web := stack.enter_context(closing(WebSink(host, port, values.tiles))))
        say(f"The live page is at {web.url}")
    sinks += [sink for sink in maps if sink not in sinks]
    if with_console:
        sinks += [stack.enter_context(closing(sink)) for sink in open_console("-" in values.out)]

    missed, is_fusing = MissedEstimates(), getattr(values, "logged", None) == "fix"

    def handle(message: Message) -> None:
        is_background = is_fusing and message["type"] == "estimate"
        message = message if is_background else missed.annotate(message)
        for sink in maps if is_background else sinks:
            sink.handle(message)
        if not control.memory and any(file.has_begun for file in files):
            control.remember("logs have begun", True)

    return handle


def _open_file(path: Path, overwrite: bool, resume: bool) -> Log | MapFile:
    if path.suffix.lower() in ENCODERS:
        return MapFile(path, overwrite or resume)
    return Log(path, overwrite, resume=resume)
