"""Estimates as CSV: a row for each detection, track and true position."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from pipeline.stream.messages import Message
from pipeline.stream.notices import printable

_SHARED = ("v", "stream", "run", "seq", "end_sample", "snapshots", "time_s", "utc")
_DETECTION = (
    *("azimuth_deg", "azimuth_std_deg", "elevation_deg", "elevation_std_deg"),
    *("range_m", "range_std_m", "snr_db"),
)
_RATES = ("azimuth_rate_deg_s", "elevation_rate_deg_s", "range_rate_m_s")
_TRACK = ("id", *_DETECTION, *_RATES, "x_m", "y_m", "z_m", "age_s", "coasting")
COLUMNS = (*_SHARED, "kind", *_TRACK, "warnings")

# Each kind of row, with its list in the estimate and its columns.
_KINDS = {
    "detection": ("detections", _DETECTION),
    "track": ("tracks", _TRACK),
    "truth": ("truth", ("id", "azimuth_deg", "elevation_deg", "range_m")),
}
_TEXTS = {"stream", "run", "utc", "warnings"}
_INTEGERS = {"v", "seq", "end_sample", "snapshots", "id"}
# A spreadsheet would run text that starts with one of these. A leading ' makes it plain text.
_FORMULA_STARTS = ("=", "+", "-", "@", " ", "'")
_BETWEEN_WARNINGS = " | "

HEADER = (",".join(COLUMNS) + "\n").encode()


def encode(estimate: Message) -> bytes:
    """An estimate that found nothing still has a row, of the kind `none`."""
    shared = [_cell(estimate.get(name)) for name in _SHARED]
    warnings = _cell(_BETWEEN_WARNINGS.join(estimate["warnings"]))
    items = [(kind, item) for kind, (key, _) in _KINDS.items() for item in estimate.get(key) or ()]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [*shared, kind, *(_cell(item.get(name)) for name in _TRACK), warnings]
        for kind, item in items or [("none", {})]
    )
    return text.getvalue().encode()


def decode(lines: Iterable[str]) -> Iterator[Message]:
    """Raises ValueError, KeyError, TypeError or csv.Error if the lines are not such a log."""
    for shared, group in groupby(csv.DictReader(lines), lambda row: [row[n] for n in _SHARED]):
        rows = list(group)
        estimate = {name: _value(name, cell) for name, cell in zip(_SHARED, shared, strict=True)}
        estimate |= {"type": "estimate", "detections": [], "tracks": []}
        for row in rows:
            if row["kind"] != "none":
                key, names = _KINDS[row["kind"]]
                estimate.setdefault(key, []).append({n: _value(n, row[n]) for n in names})
        warnings = _value("warnings", rows[0]["warnings"])
        yield estimate | {"warnings": warnings.split(_BETWEEN_WARNINGS) if warnings else []}


def _cell(value: Any) -> Any:
    if value is None or isinstance(value, float):
        return value
    if isinstance(value, int):
        return str(value).lower()
    text = printable(str(value))  # No line breaks, so that a line is always a whole row.
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def _value(name: str, cell: str) -> Any:
    if cell == "":
        return None
    if name in _TEXTS:
        return cell.removeprefix("'")
    if name == "coasting":
        return cell.lower() == "true"
    return int(cell) if name in _INTEGERS else float(cell)
