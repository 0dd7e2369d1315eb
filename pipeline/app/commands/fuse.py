"""`arrayloc fuse`: the stage that turns bearings into positions, and its sinks."""

import re
from pathlib import Path

from pipeline.app import stages
from pipeline.app.child import Control, stop_on_signals
from pipeline.app.command import Argument, Command, UsageError, Values
from pipeline.app.local_stages import changed, sink_stages, socket_folder
from pipeline.app.options import NONE, Option, names
from pipeline.app.own_files import check_not_input
from pipeline.app.pose_values import parse_bearing_error
from pipeline.app.supervisor import Stage, Supervisor
from pipeline.errors import ArraylocError
from pipeline.stream.endpoint import Endpoint, parse_endpoint
from pipeline.stream.notices import say

_ENDPOINT = re.compile(r"(tcp|ipc)://.*|([^/]*:)?\d{1,5}", re.IGNORECASE)
_FUSER_MODULES = (
    *(f"pipeline.app.fusing.{name}" for name in ("live", "logs", "loop")),
    *stages.LIVE_MODULES,
)


def main(values: Values) -> int:
    check_not_input(values.out, values)
    kind = _kind_of_inputs(values.input)
    is_live = kind != "log"
    if values.publish is None:  # The default endpoint may be an input, or soon be needed for one.
        values.publish = NONE
    with stop_on_signals() as control, socket_folder() as folder:
        simulated = _simulated_stations(values, folder) if kind == "scene" else []
        sinks = sink_stages(changed(values, logged="fix"), folder)
        own = changed(values, kind=kind, estimates=[sink.values.estimates[0] for sink in sinks])
        if simulated:
            own.input = [str(stage.values.publish) for stage in simulated[1::2]]
        upstream = [*simulated, Stage("fuser", fuse, own, _FUSER_MODULES)]
        supervisor = Supervisor(upstream, sinks, folder, restart=is_live)
        return control.exit_status(supervisor.run(control) or is_live)


def fuse(values: Values, control: Control) -> bool:
    from pipeline.stream.sockets import Network

    with Network(values.key) as network:
        outlets, published_at = stages.open_outlets(network, values, control)

        from pipeline.app.fusing.live import LiveInputs
        from pipeline.app.fusing.logs import LogInputs
        from pipeline.app.fusing.loop import FuseLoop, Inputs
        from pipeline.app.fusing.stations import Stations
        from pipeline.fusion.fuser import Fuser
        from sinks.subscriber import Subscriber

        is_simulated = values.kind == "scene"
        stations = Stations(values.ignore_clocks or is_simulated)
        inputs: Inputs
        if values.kind == "log":
            inputs = LogInputs(values.input, stations)
        else:
            endpoints = list(dict.fromkeys(values.input))
            tell = control.say_of_link if is_simulated else say
            subscriber = Subscriber(network, endpoints, {"estimate", "status"}, tell)
            inputs = LiveInputs(subscriber, endpoints, stations, in_step=is_simulated)
        if not control.memory:
            outlets.wait_for_sinks()
        stages.announce(published_at, values, control)
        return FuseLoop(
            inputs,
            stations,
            Fuser(values.bearing_error, control.memory.get("next id", 1)),
            outlets,
            stream=values.stream or "fuse",
            duration_s=values.duration,
            stopping=control.stopping,
            keep_next_id=lambda number: control.remember("next id", number),
        ).run()


def _kind_of_inputs(inputs: list[str]) -> str:
    """`log`, `endpoint` or `scene`."""
    kinds = {_kind(name) for name in inputs}
    if len(kinds) > 1 or (kinds == {"scene"} and len(inputs) > 1):
        raise UsageError("Give either logs, or endpoints, or one simulated scene.")
    return kinds.pop()


def _kind(name: str) -> str:
    if name.lower().startswith("sim:"):
        return "scene"
    if _ENDPOINT.fullmatch(name) and not Path(name).exists():
        parse_endpoint(name)
        return "endpoint"
    return "log"


def _simulated_stations(values: Values, folder: Path) -> list[Stage]:
    """A producer and a worker for each station of the scene."""
    from sources.simulator import station_names

    (scene,) = values.input
    if not (station_list := station_names(scene[len("sim:") :])):
        raise ArraylocError(
            f"{scene} has no stations. Add [[station]] tables, or try sim:stations."
        )
    planned, modules = [], (*stages.WORKER_MODULES, *stages.LIVE_MODULES)
    for number, name in enumerate(station_list):
        frames, publish = (Endpoint(f"ipc://{folder}/{link}{number}") for link in "fp")
        own = changed(values, source=[f"{scene}#{name}"], stream=name, duration=None, key=None)
        own = changed(own, frames=frames, estimates=[NONE], publish=publish)
        # A worker that knows its endpoint already does not announce it.
        worker = Stage(f"{name} worker", stages.estimate, own, modules, memory={"publish": publish})
        planned += [Stage(f"{name} producer", stages.produce, own, stages.PRODUCER_MODULES), worker]
    return planned


COMMAND = Command(
    main,
    details="Each array must have been run with --position and --heading, or --gps. Ctrl-C stops "
    "it.",
    arguments=(
        Argument(
            "input",
            "logs of estimates, KrakenSDR's CSV logs, the endpoints where pipelines publish, or "
            "sim:SCENE for a scene with stations",
            "+",
        ),
    ),
    options=(*names("output"), "duration", "stream", "publish", "key"),
    first=("out", "web"),
    helps={
        "stream": "what to call the fixes in the output (default: fuse)",
        "publish": "where subscribers to the fixes connect (default: none)",
    },
    own_options=(
        Option(
            "bearing-error",
            "DEG",
            "each station's lasting error of heading and calibration, one standard deviation "
            "(default: what the residuals show, and 1 for a moving array)",
            parse_bearing_error,
        ),
        Option(
            "ignore-clocks",
            None,
            "take the inputs as simultaneous, whatever their UTC",
            default=False,
        ),
    ),
    examples=(
        "arrayloc fuse sim:stations --web 8080",
        "arrayloc fuse north.jsonl east.jsonl west.jsonl --out fixes.csv --out fixes.kml",
        "arrayloc fuse tcp://127.0.0.1:5557 tcp://127.0.0.1:5558 --publish 5600",
    ),
)
