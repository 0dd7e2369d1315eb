"""Measured figures beside their targets, as Markdown."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    case: str
    measured: str
    target: str
    met: bool


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def target_table(rows: Iterable[Row]) -> str:
    cells = [(row.case, row.measured, row.target, "yes" if row.met else "**no**") for row in rows]
    return markdown(("Case", "Measured", "Target", "Met"), cells)
