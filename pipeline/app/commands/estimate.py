"""`arrayloc estimate`: the worker alone."""

from functools import partial

from pipeline.app import stages
from pipeline.app.child import run_alone
from pipeline.app.command import Command
from pipeline.app.options import STEP_OPTIONS, names
from pipeline.stream.endpoint import DEFAULT_PUBLISH

COMMAND = Command(
    partial(run_alone, stages.estimate),
    details="It listens for `arrayloc produce`, sends to `arrayloc sink` and publishes for "
    "`arrayloc monitor`. A replay waits for every sink; a live stream waits for none.",
    options=(*STEP_OPTIONS, "stream", *names("signals", "links")),
    helps={
        "stream": "what to call this array in the output (default: the producer's name for it)",
        "publish": f"where subscribers connect, or `none` (default: {DEFAULT_PUBLISH})",
    },
    examples=(
        "arrayloc estimate --window 50ms --hop 10ms",
        "arrayloc estimate --frames tcp://127.0.0.1:6555 --estimates none",
    ),
)
