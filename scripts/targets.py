"""Measured figures beside their targets, as Markdown."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Row:
    case: str
    measured: str
    target: str
    met: bool


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def target_table(measured: Iterable[Row]) -> str:
    """The figures as the docs show them, then any targets that they miss."""
    rows = list(measured)
    table = markdown(("Case", "Measured"), [(row.case, row.measured) for row in rows])
    missed = [f"Missed: {row.case} (target: {row.target})" for row in rows if not row.met]
    return "\n\n".join([table, *missed])


def report(measures: Iterator[Row]) -> None:
    """Measure with one BLAS thread, print the table, and exit non-zero if a target is missed."""
    with threadpool_limits(1):
        rows = list(measures)
    print(target_table(rows))
    sys.exit(not all(row.met for row in rows))
