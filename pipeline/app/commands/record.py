"""`arrayloc record`."""

from pipeline.app.command import SOURCE_HELP, Argument, Command, Values
from pipeline.app.options import SOURCE_OPTIONS


def main(values: Values) -> None:
    from pipeline.app.recorder import record

    record(values)


COMMAND = Command(
    main=main,
    arguments=(
        Argument("source", SOURCE_HELP, "+"),
        Argument("out", "NAME for NAME.sigmf-meta and -data, or NAME.sigmf for one archive"),
    ),
    options=(*SOURCE_OPTIONS, "duration", "position", "heading", "gps", "overwrite"),
    details=(
        "The samples are saved as they come, with their gaps and retunes, so a replay gives the "
        "same estimates. Ctrl-C ends the recording. A simulation is not paced."
    ),
    examples=(
        "arrayloc record sim:default demo --duration 2",
        "arrayloc record kraken:127.0.0.1 roof.sigmf --array kraken:20cm --duration 1min",
        "arrayloc record capture.mat capture --array ula:9:12cm --frequency 1.24GHz",
    ),
)
