"""The sinks that `--out` and `--web` ask for."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from pipeline.app.child import Control
from pipeline.app.command import Values
from pipeline.stream.messages import Message
from pipeline.stream.notices import say
from sinks.console import open_console
from sinks.logs import Log
from sinks.missed import MissedEstimates
from sinks.sink import Sink


def open_outputs(
    values: Values, control: Control, stack: ExitStack, with_console: bool
) -> Callable[[Message], None]:
    """A function that hands a message to each of them. The stack closes them."""
    named = (Path(name).expanduser() for name in values.out if name != "-")
    paths = {path.resolve(): path for path in named}.values()
    resume = "logs have begun" in control.memory
    logs = [Log(path, values.overwrite, resume=resume) for path in paths]
    sinks: list[Sink] = [stack.enter_context(closing(log)) for log in logs]
    if values.web is not None:
        from sinks.web import WebSink

        web = stack.enter_context(closing(WebSink(*values.web)))
        sinks.append(web)
        say(f"The live page is at {web.url}")
    if with_console:
        sinks += [stack.enter_context(closing(sink)) for sink in open_console("-" in values.out)]

    missed = MissedEstimates()

    def handle(message: Message) -> None:
        message = missed.annotate(message)
        for sink in sinks:
            sink.handle(message)
        if logs and logs[0].has_begun and not control.memory:
            control.remember("logs have begun", True)

    return handle
