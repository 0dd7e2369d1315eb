"""`arrayloc run`: all stages on this machine, under a supervisor."""

from pipeline.app import stages
from pipeline.app.child import stop_on_signals
from pipeline.app.command import SOURCE_HELP, Argument, Command, Values
from pipeline.app.local_stages import changed, sink_stages, socket_folder
from pipeline.app.options import NONE, STEP_OPTIONS, names
from pipeline.app.own_files import check_not_input
from pipeline.app.supervisor import Stage, Supervisor
from pipeline.stream.endpoint import Endpoint


def main(values: Values) -> int:
    check_not_input(values.out, values)
    is_live = stages.live_scheme(values) is not None
    is_paced = is_live or values.realtime
    if values.publish is None and not is_paced:
        values.publish = NONE
    values.stream = stages.stream_name(values)
    with stop_on_signals() as control, socket_folder() as folder:
        sinks = sink_stages(values, folder)
        frames = Endpoint(f"ipc://{folder}/frames")
        estimates = [sink.values.estimates[0] for sink in sinks]
        producing = changed(values, frames=frames, key=None)
        working = changed(values, frames=frames, estimates=estimates)
        modules = (*stages.WORKER_MODULES, *(stages.LIVE_MODULES if is_paced else ()))
        senders = [
            Stage("producer", stages.produce, producing, stages.PRODUCER_MODULES),
            Stage("worker", stages.estimate, working, modules),
        ]
        supervisor = Supervisor(senders, sinks, folder, restart=is_live)
        return control.exit_status(supervisor.run(control) or is_live)


COMMAND = Command(
    main,
    details="With no source it runs a simulated feed. Ctrl-C stops it.",
    arguments=(Argument("source", SOURCE_HELP, "*"),),
    options=(*STEP_OPTIONS, *names("input", "pose", "output", "signals"), "publish", "key"),
    first=("array", "frequency", "rate", "window", "duration", "out", "web"),
    examples=(
        "arrayloc run sim:band --web 8080",
        "arrayloc run capture.sigmf-meta --out tracks.csv",
        "arrayloc run capture.npy --array ula:8:0.5wl --frequency 2.4GHz --window all",
    ),
)
