"""`arrayloc inspect`."""

from pipeline.app.command import SOURCE_HELP, Argument, Command, Values
from pipeline.app.options import SOURCE_OPTIONS, Option
from pipeline.parsing.quantities import Span, parse_seconds, parse_span
from pipeline.stream.notices import printable


def _parse_start(text: str) -> Span | None:
    return parse_span(text) if parse_seconds(text) else None


START = Option("start", "SPAN", "skip this many snapshots first, or a time like 2.5s", _parse_start)


def main(values: Values) -> None:
    from pipeline.app.inspection.examination import examine
    from pipeline.app.inspection.report import report

    for line in report(examine(values), values):
        print(printable(line))


COMMAND = Command(
    main=main,
    details="It reads a short part only, and needs neither --array nor --frequency.",
    arguments=(Argument("source", SOURCE_HELP, "+"),),
    options=SOURCE_OPTIONS,
    own_options=(START,),
    examples=(
        "arrayloc inspect capture.sigmf-meta",
        "arrayloc inspect capture.bin --datatype ci16_le --array ula:4:0.5wl --start 100000",
    ),
)
