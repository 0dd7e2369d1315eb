"""`arrayloc plot`."""

from pathlib import Path

from pipeline.app.command import SOURCE_HELP, Argument, Command, UsageError, Values
from pipeline.app.new_file import check_free, write_new
from pipeline.app.options import SOURCE_OPTIONS, Option, names
from pipeline.app.own_files import check_not_input
from pipeline.errors import import_extra
from pipeline.stream.notices import say

EXTENSIONS = ("png", "svg", "pdf")


def main(values: Values) -> None:
    paths = [Path(name).expanduser() for name in dict.fromkeys(values.out or ["plot.png"])]
    check_not_input(paths, values)
    for path in paths:
        if _extension(path) not in EXTENSIONS:
            raise UsageError(f"Cannot tell how to draw {path}. End its name in .png, .svg or .pdf.")
        check_free(path, values.overwrite)

    import_extra("matplotlib", "plot", "arrayloc plot")
    from pipeline.app.pictures import picture_of
    from sinks.plots.figure import render

    figure = picture_of(values)
    for path in paths:
        write_new(path, render(figure, _extension(path)), values.overwrite)
        say(f"Wrote {path}")


def _extension(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")


# fmt: off
COMMAND = Command(
    main=main,
    details="One array's log gives its tracks against time, and the map. A log of fixes, or "
    "several arrays' logs, give the map. Any other source gives one window's spectrum and "
    "detections, as the options below shape them. Without --window, a recording is one window, "
    "unless its sources move.",
    arguments=(Argument("source", f".jsonl or .csv logs, or {SOURCE_HELP}", "+"),),
    options=(*SOURCE_OPTIONS, *names("conditioning", "band", "estimation"), "window",
             "start", "duration", "overwrite"),
    helps={"window": "snapshots, a time like 50ms, or `all` (default: as above for a recording, "
           "and `run`'s for a scene or radio)"},
    own_options=(
        Option("out", "FILE", "x.png, x.svg or x.pdf. Repeatable (default: plot.png)",
               repeats=True),
        Option("stream", "NAME", "which stream to draw, of a log that holds several"),
    ),
    examples=(
        "arrayloc plot tracks.jsonl --out tracks.pdf",
        "arrayloc plot fixes.jsonl north.jsonl south.jsonl --out map.png",
        "arrayloc plot sim:near-four --method music-2d --out spectrum.png",
        "arrayloc plot capture.npy --array ula:8:0.5wl --frequency 2.4GHz --method music",
    ),
)
# fmt: on
