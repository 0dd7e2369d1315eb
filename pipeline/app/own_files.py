"""Keeping a command from writing over what it reads."""

from collections.abc import Iterable
from pathlib import Path

from pipeline.app.command import Values
from pipeline.errors import ArraylocError

_INPUTS = ("source", "recording", "input", "array", "calibration", "gps", "places", "pattern")


def check_not_input(outputs: Iterable[str | Path], values: Values) -> None:
    """Refuses an output that is one of the command's inputs, under any name or link."""
    inputs = [Path(str(name).removeprefix("sim:")).expanduser() for name in _named(values)]
    for output in (Path(name).expanduser() for name in outputs):
        for path in inputs:
            if _is_same_file(output, path):
                raise ArraylocError(
                    f"{output} is also an input of this command, and would be destroyed. "
                    "Give another --out."
                )


def _named(values: Values) -> Iterable[str | Path]:
    for key in (*_INPUTS, "config"):
        given = getattr(values, key, None) or []
        yield from given if isinstance(given, list) else [given]


def _is_same_file(one: Path, other: Path) -> bool:
    try:
        return one.is_file() and one.samefile(other)
    except (OSError, ValueError):  # The other is a preset or an address.
        return False
