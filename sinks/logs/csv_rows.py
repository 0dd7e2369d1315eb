"""Messages as CSV rows: one for each fix, and one for each item of an estimate."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from itertools import groupby
from typing import Any, get_args, get_type_hints

from pipeline.fusion.fix import Fix
from pipeline.model.pose import Pose
from pipeline.records import Detection, Estimate, Track, TruePosition
from pipeline.stream.messages import Message
from pipeline.stream.notices import printable

Row = dict[str, Any]  # by column


def _names(*records: type) -> tuple[str, ...]:
    return tuple(dict.fromkeys(field.name for record in records for field in fields(record)))


_ENVELOPE = ("v", "stream", "run", "seq")
_SHARED = (*_ENVELOPE, "end_sample", "snapshots", "time_s", "utc")
# Each kind of row, with its list in the estimate and its columns.
KINDS = {
    "detection": ("detections", _names(Detection)),
    "track": ("tracks", _names(Track)),
    "truth": ("truth", _names(TruePosition)),
}
_ITEM, _POSE = _names(Track, Detection, TruePosition), _names(Pose)
# The first release ended with `coasting` and `warnings`, and no column may move.
_FIRST = _ITEM.index("coasting") + 1

COLUMNS = {
    "estimate": (*_SHARED, "kind", *_ITEM[:_FIRST], "warnings", *_ITEM[_FIRST:], *_POSE),
    "fix": (*_ENVELOPE, *(name for name in _names(Fix) if name != "bearings")),
}
_LISTS = ("warnings", "streams")
TYPES: dict[str, type] = {
    name: (get_args(hint) or (hint,))[0]  # float, of `float | None`
    for record in (Estimate, Fix, Pose, TruePosition, Detection, Track)
    for name, hint in get_type_hints(record).items()
    if any(name in columns for columns in COLUMNS.values())
} | {"v": int, "kind": str}

# A spreadsheet would run text that starts with one of these. A leading ' makes it plain text.
_FORMULA_STARTS = ("=", "+", "-", "@", " ", "'")
_BETWEEN_TEXTS = " | "


def type_held(columns: Iterable[str]) -> str | None:
    """The type of message in a log with this header, or None if it is no log's."""
    names = set(columns)
    if {"seq", "kind"} <= names:
        return "estimate"
    return "fix" if {"seq", "semi_major_m"} <= names else None


def header(columns: Sequence[str]) -> bytes:
    return (",".join(columns) + "\n").encode()


def encode(message: Message, columns: Sequence[str]) -> bytes:
    """An estimate that found nothing still has a row, of the kind `none`."""
    items: list[Row] = [{}]
    if message["type"] == "estimate":
        items = [
            item | {"kind": kind}
            for kind, (key, _) in KINDS.items()
            for item in message.get(key) or ()
        ] or [{"kind": "none"}]
    whole = message | (message.get("pose") or {})
    shared = [(name, _cell(whole.get(name))) for name in columns]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [_cell(item[name]) if name in item else cell for name, cell in shared] for item in items
    )
    return text.getvalue().encode()


def _cell(value: Any) -> Any:
    if value is None or isinstance(value, float):
        return value
    if isinstance(value, int):
        return str(value).lower()
    text = _BETWEEN_TEXTS.join(value) if isinstance(value, list) else str(value)
    text = printable(text)  # No line breaks, so that a line is always a whole row.
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def decode(rows: Iterable[Row], message_type: str) -> Iterator[Message]:
    """A message has the keys that the log has columns for. Raises KeyError if it lacks some."""
    rows = map(_with_plain_texts, rows)
    if message_type == "fix":
        return (row | {"type": "fix"} for row in rows)
    groups = groupby(rows, lambda row: [row.get(name) for name in _SHARED])
    return (_estimate(list(group)) for _, group in groups)


def _with_plain_texts(row: Row) -> Row:
    for name in ("stream", "run", *_LISTS):
        if row.get(name):
            row[name] = row[name].removeprefix("'")
    for name in row.keys() & _LISTS:
        row[name] = row[name].split(_BETWEEN_TEXTS) if row[name] else []
    return row


def _estimate(rows: list[Row]) -> Message:
    first = rows[0]
    estimate = {name: first[name] for name in _SHARED}
    estimate |= {"type": "estimate", "detections": [], "tracks": [], "warnings": first["warnings"]}
    for row in rows:
        if row["kind"] != "none":
            key, names = KINDS[row["kind"]]
            estimate.setdefault(key, []).append({name: row[name] for name in names if name in row})
    if first.keys() & _POSE:
        pose = {name: first.get(name) for name in _POSE}
        estimate["pose"] = pose if set(pose.values()) != {None} else None
    return estimate
