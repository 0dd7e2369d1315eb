"""Where the samples lie in a table of text, judged from its first lines."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.parsing.number_rows import Dialect
from pipeline.parsing.quantities import parse_seconds
from pipeline.parsing.tables import COMMENT
from sources.files.arrays.variables import quadrature_names
from sources.files.ordering import natural_key

_FEWEST_STEPS = 4  # Fewer rows could rise evenly by chance.
_JITTER = 2.0  # steps, by which rounding or a computer's clock may move a time
_COUNTER_NAME = re.compile(r"((t|n|time\w*|date\w*|index|idx|sample|snapshot)([\W_]\D*)?)?")
_TIME_NAME = re.compile(r"(?:t|time)[\W_]+(s|ms|us|µs)\W*")
_POLAR_NAME = re.compile(r"phase|angle|(?<![a-z])(arg|ang|pha?|phi)(?![a-z])")
_CHANNEL_NAME = re.compile(r"(ant|antenna|ch|chan|channel|element)([\W_]?(id|index|idx|no))?")
_FORM = "Give each row the channels as I,Q pairs, or as complex numbers like 1+2i."


@dataclass(frozen=True)
class SampleColumns:
    """Where the samples lie in each row."""

    width: int
    used: list[int]
    is_paired: bool  # the header says that `used` runs I, Q, I, Q, …
    rate_hz: float | None
    unused_names: list[str]


def header_and_first_row(path: Path, start: list[str], dialect: Dialect) -> tuple[list[str], int]:
    """The names of the columns, if any, and the place in `start` of the first row of numbers."""
    counts = [dialect.numbers_in(text) for text in start]
    if not any(counts):
        raise ArraylocError(f"{path} is text, but holds no table of samples. {_FORM}")
    usual = sorted(filter(None, counts))[sum(map(bool, counts)) // 2]
    first = next(n for n, count in enumerate(counts) if 2 * count > usual)
    cells = dialect.cells(start[first])
    headers = []
    for text in reversed(start[:first]):
        marker = COMMENT.match(text)
        for mark in dict.fromkeys([dialect.delimiter, ",", " "]):
            names = replace(dialect, delimiter=mark).cells(text[marker.end() if marker else 0 :])
            if len(names) >= len(cells) and quadrature_names(names):
                return names, first
            if len(names) == len(cells) and not any(map(dialect.number, names)):
                headers.append(names)
    if _counts_up([cell for cell in cells if cell]) and not (headers and cells[0] == "1"):
        return cells, first + 1  # The columns are numbered, as pandas does if they have no name.
    return next(iter(headers), []), first


def _counts_up(cells: list[str]) -> bool:
    runs = ([str(n + start) for n in range(len(cells))] for start in (0, 1))
    return len(cells) > 1 and cells in runs


def find_columns(
    path: Path, header: list[str], rows: list[list[str]], dialect: Dialect, channels: int | None
) -> SampleColumns:
    names = [name.lower() for name in header]
    if any(map(_POLAR_NAME.search, names)) and not quadrature_names(names):
        raise ArraylocError(f"{path} holds phases or angles, and not I/Q samples. {_FORM}")
    width = len(header or rows[0]) if rows else 0
    rows = [row for row in rows if len(row) == width]
    if not rows:
        raise ArraylocError(f"{path} has no row of samples that fills its header. {_FORM}")
    numbers = [[dialect.number(row[column]) for row in rows] for column in range(width)]
    numeric = [column for column in range(width) if numbers[column].count(None) < len(rows)]
    # A slow tone rises too. Where the row is just the array's pairs, a counter must be exact.
    unevenness = 1e-6 if width == 2 * (channels or 0) else _JITTER
    counters = {c for c in {0, 1, width - 1} & {*numeric} if _step(numbers[c], unevenness)}
    counters |= {column for column, name in enumerate(names) if _COUNTER_NAME.fullmatch(name)}
    counters |= {0} if _counts_up([row[0] for row in rows]) else set()
    reals = [c for c in numeric if not any(value and value.imag for value in numbers[c])]
    pairs = _named_pairs(names, reals)
    rest = [column for column in numeric if column not in counters]
    groups = pairs or [[column] for column in _without_labels(rest, numbers, channels)]
    if len(pairs) == 1 and (channels or 2) > 1 and any(map(_CHANNEL_NAME.fullmatch, names)):
        raise ArraylocError(f"{path} has a row for each sample of each channel. {_FORM}")
    if not groups or 2 * len(numeric) < width:
        raise ArraylocError(f"{path} is text, but holds no table of samples. {_FORM}")
    if names and len({re.sub("[0-9]+", "0", names[group[0]]) for group in groups}) == 1:
        groups.sort(key=lambda group: natural_key(names[group[0]]))
    used = [column for group in groups for column in group]
    unused = [repr(header[c]) if header else f"number {c + 1}" for c in rest if c not in used]
    return SampleColumns(width, used, bool(pairs), _rate_hz(names, numbers), unused)


def _without_labels(
    columns: list[int], numbers: list[list[complex | None]], channels: int | None
) -> list[int]:
    """Constant columns, such as the true angle, are dropped if only then the rest fit the array."""
    varying = [column for column in columns if len(set(numbers[column])) > 1]
    fitting = (channels, 2 * (channels or 0))
    is_long = len(numbers[0]) > max(_FEWEST_STEPS, fitting[1])
    is_better = is_long and varying and len(varying) in fitting and len(columns) not in fitting
    return varying if is_better else columns


def _named_pairs(names: list[str], columns: list[int]) -> list[list[int]]:
    """The columns of each I and its Q. Names may repeat, as in I,Q,I,Q."""
    by_name: dict[str, list[int]] = {}
    for column in columns if names else ():
        by_name.setdefault(names[column], []).append(column)
    pairs = quadrature_names(by_name).items()
    return sorted([*pair] for i, q in pairs for pair in zip(by_name[i], by_name[q], strict=False))


def _step(values: Sequence[complex | None], unevenness: float) -> float | None:
    """By how much a column rises in each row, if it counts rows or time."""
    if len(values) <= _FEWEST_STEPS or any(value is None or value.imag for value in values):
        return None
    with np.errstate(all="ignore"):
        steps = np.diff(np.real(np.array(values)))
        step = float(steps.mean())
        is_even = steps.min() >= 0 and np.abs(steps - step).max() <= unevenness * step
    return step if is_even and 0 < step < np.inf else None


def _rate_hz(names: list[str], numbers: list[list[complex | None]]) -> float | None:
    """From a time column that names its unit, and steps evenly."""
    for name, values in zip(names, numbers, strict=False):
        if (unit := _TIME_NAME.fullmatch(name)) and (step := _step(values, unevenness=0.01)):
            step_s = step * parse_seconds(f"1{unit[1]}")
            return float(f"{1 / step_s:.7g}")
    return None
