"""`arrayloc produce`: the first stage alone."""

from functools import partial

from pipeline.app import stages
from pipeline.app.child import run_alone
from pipeline.app.command import SOURCE_HELP, Argument, Command
from pipeline.app.options import names

COMMAND = Command(
    partial(run_alone, stages.produce),
    details="It waits for `arrayloc estimate`. The worker has its own --array and --channels; "
    "here they only tell how a file without a header is laid out.",
    arguments=(Argument("source", SOURCE_HELP, "*"),),
    options=(*names("array", "input", "pose"), "frames", "key"),
    examples=(
        "arrayloc produce capture.sigmf-meta",
        "arrayloc produce sim:default --stream roof --frames tcp://127.0.0.1:6555",
    ),
)
