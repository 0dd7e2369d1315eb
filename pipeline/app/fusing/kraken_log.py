"""The CSV logs that KrakenSDR's own software writes, as estimates.

A line is one bearing on one tuned channel: Unix milliseconds, the angle clockwise from antenna 0,
confidence, power, frequency, array, latency, station, latitude, longitude, GPS heading, compass
heading, and which of the two applies. Four spare fields and a spectrum follow. There is no header.
"""

import csv
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from io import TextIOWrapper
from itertools import islice
from pathlib import Path

from pipeline.app.values import MAX_STREAM_NAME
from pipeline.model.pose import Pose, compass_degrees, wrap_degrees
from pipeline.parsing.text import encoding_of
from pipeline.records import Detection, Estimate, utc_text
from pipeline.stream.messages import Message

_FIELDS = 13
_MAX_LINE = 2**16
_ONE_LOOK_S = 0.25  # the channels of one look are written one after another


@dataclass(frozen=True)
class _Line:
    utc_s: float
    station: str
    pose: Pose | None
    detection: Detection


def is_kraken_log(path: Path) -> bool:
    """A pipe is taken for a log of arrayloc's, as looking would use up its first lines."""
    try:
        return path.is_file() and any(map(_parse, islice(_lines(path), 20)))
    except OSError:
        return False


def read_kraken_log(path: Path, counters: Counter[str]) -> Iterator[Message]:
    looks: dict[str, list[_Line]] = {}  # by station, the lines of the look under way
    sent: Counter[str] = Counter()

    def close(station: str) -> Message:
        lines = looks.pop(station)
        detections = tuple(line.detection for line in lines)
        sent[station] += 1
        name, seq, first = station or path.stem[:MAX_STREAM_NAME], sent[station] - 1, lines[0]
        utc = utc_text(first.utc_s)
        return Estimate(name, seq, 0, 0, None, detections, (), (), utc, pose=first.pose).message()

    for text in _lines(path):
        if (line := _parse(text)) is None:
            counters["lines_unreadable"] += 1
            continue
        if line in looks.get(line.station, ()):  # The last result is repeated while none is new.
            continue
        for station, lines in list(looks.items()):
            channels = [one.detection.frequency_hz for one in lines if station == line.station]
            is_over = abs(line.utc_s - lines[0].utc_s) > _ONE_LOOK_S
            if is_over or line.detection.frequency_hz in channels:
                yield close(station)
        looks.setdefault(line.station, []).append(line)
    yield from map(close, list(looks))


def _lines(path: Path) -> Iterator[str]:
    with path.open("rb") as file:
        text = TextIOWrapper(file, encoding_of(file.peek(4)), errors="replace")
        lines = iter(lambda: text.readline(_MAX_LINE), "")
        yield from filter(None, (line.lstrip("\ufeff").strip() for line in lines))


def _parse(text: str) -> _Line | None:
    # A spreadsheet may have saved it with semicolons or tabs, and then with decimal commas.
    separator = next((mark for mark in ";\t" if text.count(mark) >= _FIELDS - 1), ",")
    try:
        row = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return None
    cells = [cell.strip() for cell in row[:_FIELDS]]
    # A time that a spreadsheet has rounded to 1.7E+12 would put all lines in one moment.
    if len(cells) < _FIELDS or cells[12].lower() not in ("gps", "compass") or "E" in cells[0]:
        return None
    columns = (0, 1, 4, 8, 9, 10 if cells[12].lower() == "gps" else 11)
    try:
        numbers = [float(cells[column].replace(",", ".")) for column in columns]
        milliseconds, clockwise_deg, frequency_hz, latitude, longitude, heading_deg = numbers
        if not (all(map(math.isfinite, numbers)) and utc_text(milliseconds / 1000)):
            return None
        pose = Pose(latitude, longitude, heading_deg=compass_degrees(heading_deg))
    except ValueError:
        return None
    azimuth_deg = -wrap_degrees(clockwise_deg)
    unknown = None, None, None, None, None, None  # error bars, elevation, range and SNR
    detection = Detection(azimuth_deg, *unknown, frequency_hz, None, pose.bearing_deg(azimuth_deg))
    is_placed = latitude or longitude  # Without a GPS fix it writes zeros.
    station = cells[7][:MAX_STREAM_NAME]
    return _Line(milliseconds / 1000, station, pose if is_placed else None, detection)
