"""The three stages, wired from the options. Each returns False if it left a replay unfinished.

Each imports what it needs as it starts, so that `--help` and the sinks do without NumPy.
"""

import importlib
import re
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.app.child import Control
from pipeline.app.command import Values
from pipeline.app.options import NONE
from pipeline.app.values import MAX_STREAM_NAME, parse_stream_name
from pipeline.errors import ArraylocError
from pipeline.limits import MAX_FRAME_BYTES
from pipeline.stream.endpoint import DEFAULT_ESTIMATES, DEFAULT_PUBLISH, Endpoint
from pipeline.stream.notices import say

if TYPE_CHECKING:
    from pipeline.stream.outlets import Outlets
    from pipeline.stream.sockets import Network

_FRAMES_WAITING = 8  # The long queue is the producer's, which knows the size of its frames.
_REDIAL_S = 0.25  # A waiting ZeroMQ subscriber tries again every 0.1 to 0.2 s.

SINK_MODULES = ("pipeline.app.outputs", "pipeline.stream.sink_loop")
WEB_MODULES = (*SINK_MODULES, "sinks.web.server")
PRODUCER_MODULES = ("pipeline.app.settings", "pipeline.stream.producer")
WORKER_MODULES = ("pipeline.app.settings", "pipeline.stream.worker")
# SciPy loads these at their first use. A replay may never need them; a live stream cannot wait.
LIVE_MODULES = ("scipy.fft", "scipy.ndimage", "scipy.optimize")


def live_scheme(values: Values) -> str | None:
    """`sim`, `kraken` and the like; None for a recording."""
    name = values.source[0] if values.source else "sim:"
    match = re.match(r"([a-z]{2,}):", name, re.IGNORECASE)
    return match[1].lower() if match and not Path(name).exists() else None


def stream_name(values: Values) -> str:
    name = values.source[0] if values.source else "sim:default"
    if name == "-":
        name = "stdin"
    elif live_scheme(values) in (None, "sim"):
        name = Path(name.removeprefix("sim:")).absolute().stem
    return parse_stream_name(values.stream or name[:MAX_STREAM_NAME] or "array")


def produce(values: Values, control: Control) -> bool:
    from pipeline.app.settings import open_posed
    from pipeline.stream.producer import REPLAY_QUEUE_FRAMES, Producer
    from pipeline.stream.sender import Sender
    from pipeline.stream.sockets import Network

    source = open_posed(values.source, values, compact=True)
    control.allow_for_stopping(getattr(source, "parting_s", 0))
    paced = live_scheme(values) == "sim" if source.live else values.realtime
    with Network(values.key) as network:
        sender = Sender(
            network,
            values.frames,
            "worker",
            live=source.live or paced,
            depth=REPLAY_QUEUE_FRAMES,
            stopping=control.stopping,
            say=control.say_of_link,
        )
        producer = Producer(
            source,
            sender,
            stream_name(values),
            paced=paced,
            start=values.start,
            duration_s=values.duration,
            stopping=control.stopping,
        )
        return producer.run() or source.live


def estimate(values: Values, control: Control) -> bool:
    from pipeline.stream.sockets import Network

    with Network(values.key) as network, ExitStack() as stack:
        # These links come first, so that their peers connect while the estimators load.
        outlets, published_at = open_outlets(network, values, control)

        from pipeline.app.settings import step_settings
        from pipeline.stream.receiver import Receiver
        from pipeline.stream.worker import Worker

        if not control.is_supervised:
            for name in LIVE_MODULES:
                importlib.import_module(name)
        settings, is_restart = step_settings(values), bool(control.memory)
        signals = None
        if values.signals:
            from pipeline.app.signals import open_signals

            signals = stack.enter_context(open_signals(values.signals, network))
        if control.is_supervised and not is_restart:
            # Nothing flows until every sink is up, so one that fails leaves no log behind.
            outlets.wait_for_sinks()
        receiver = Receiver(network, values.frames, _FRAMES_WAITING, MAX_FRAME_BYTES)
        control.say_of_link(f"Waiting for a producer on {values.frames}.")
        announce(published_at, values, control)
        return Worker(settings, values.stream, receiver, outlets, control.stopping, signals).run()


def announce(published_at: Endpoint | None, values: Values, control: Control) -> None:
    """Say where subscribers connect, and keep that endpoint through a restart."""
    if published_at and not (control.memory or control.stopping()):
        has_moved = values.publish is None and published_at != DEFAULT_PUBLISH
        reason = f", as {DEFAULT_PUBLISH} is in use" if has_moved else ""
        say(f"Publishing on {published_at}{reason}.")
    control.remember("publish", published_at)


def open_outlets(
    network: "Network", values: Values, control: Control
) -> tuple["Outlets", Endpoint | None]:
    from pipeline.stream.outlets import SINK_QUEUE_MESSAGES, Outlets
    from pipeline.stream.sender import Sender
    from sinks.console import Notices
    from sinks.publisher import Publisher

    senders = [
        Sender(
            network,
            endpoint,
            "sink",
            live=False,  # until a producer says otherwise
            depth=SINK_QUEUE_MESSAGES,
            stopping=control.stopping,
            say=control.say_of_link,
        )
        for endpoint in dict.fromkeys(values.estimates or [DEFAULT_ESTIMATES])
        if endpoint != NONE
    ]
    observers = [] if control.is_supervised else [Notices(with_health=True).handle]
    if values.publish == NONE:
        return Outlets(senders, observers, views_wanted=lambda: False), None
    publisher = Publisher(network, control.memory.get("publish", values.publish))
    if control.is_supervised and not control.memory:
        time.sleep(_REDIAL_S)  # Subscribers that were started first should get the first result.
    outlets = Outlets(senders, [publisher.handle, *observers], publisher.views_wanted)
    return outlets, publisher.endpoint


def sink(values: Values, control: Control, with_console: bool = True) -> bool:
    from pipeline.app.outputs import open_outputs
    from pipeline.stream.messages import MAX_MAP_BYTES
    from pipeline.stream.receiver import Receiver
    from pipeline.stream.sink_loop import QUEUE_MESSAGES, SinkLoop
    from pipeline.stream.sockets import Network

    endpoint, *others = values.estimates or [DEFAULT_ESTIMATES]
    if others or endpoint == NONE:
        raise ArraylocError("A sink listens on one endpoint. Give it one --estimates.")
    with ExitStack() as stack:
        network = stack.enter_context(Network(values.key))
        handle = open_outputs(values, control, stack, with_console)
        receiver = Receiver(network, endpoint, QUEUE_MESSAGES, MAX_MAP_BYTES)
        control.say_of_link(f"Waiting for workers on {endpoint}.")
        wants_views = values.web is not None
        return SinkLoop(receiver, handle, wants_views=wants_views, stopping=control.stopping).run()


def silent_sink(values: Values, control: Control) -> bool:
    return sink(values, control, with_console=False)
