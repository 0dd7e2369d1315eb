"""`arrayloc monitor`: the sinks, fed by subscription."""

from contextlib import ExitStack
from functools import partial

from pipeline.app.child import Control, run_alone
from pipeline.app.command import Argument, Command, Values
from pipeline.app.options import names
from pipeline.stream.endpoint import DEFAULT_PUBLISH
from pipeline.stream.notices import say


def monitor(values: Values, control: Control) -> bool:
    from pipeline.app.outputs import open_outputs
    from pipeline.stream.sockets import Network
    from sinks.subscriber import Subscriber

    topics = {"estimate", "fix", "status"} | ({"view"} if values.web else set())
    with ExitStack() as stack:
        network = stack.enter_context(Network(values.key))
        subscriber = Subscriber(network, values.endpoint or [DEFAULT_PUBLISH.address], topics, say)
        handle = open_outputs(values, control, stack, with_console=True)
        while not control.stopping():
            for _, message in subscriber.receive():
                handle(message)
    return True


COMMAND = Command(
    partial(run_alone, monitor),
    details="It never slows a pipeline, and counts the results that it misses. Ctrl-C stops it.",
    arguments=(Argument("endpoint", f"where each publishes (default: {DEFAULT_PUBLISH})", "*"),),
    options=(*names("output"), "key"),
    examples=(
        "arrayloc monitor",
        "arrayloc monitor tcp://127.0.0.1:5557 tcp://127.0.0.1:5558 --out tracks.csv",
    ),
)
