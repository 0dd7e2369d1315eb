"""`arrayloc sink`: the last stage alone."""

from functools import partial

from pipeline.app import stages
from pipeline.app.child import run_alone
from pipeline.app.command import Command
from pipeline.app.options import names

COMMAND = Command(
    partial(run_alone, stages.sink),
    details="It listens for any number of `arrayloc estimate`, and ends when all have finished.",
    options=(*names("output"), "estimates", "key"),
    examples=("arrayloc sink --out tracks.jsonl --web 8080",),
)
