"""`arrayloc inspect`."""

from pipeline.app.command import SOURCE_HELP, Argument, Command, Values
from pipeline.app.options import SOURCE_OPTIONS
from pipeline.stream.notices import printable


def main(values: Values) -> None:
    from pipeline.app.inspection.examination import examine
    from pipeline.app.inspection.report import report

    for line in report(examine(values), values):
        print(printable(line))


COMMAND = Command(
    main=main,
    details="It reads a short part only, and needs neither --array nor --frequency. With both, it "
    "also locates each signal.",
    arguments=(Argument("source", SOURCE_HELP, "+"),),
    options=(*SOURCE_OPTIONS, "start"),
    examples=(
        "arrayloc inspect capture.sigmf-meta",
        "arrayloc inspect capture.bin --datatype ci16_le --array ula:4:0.5wl --start 100000",
    ),
)
