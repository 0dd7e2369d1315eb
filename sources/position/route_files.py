"""GPX tracks and NMEA 0183 logs."""

import contextlib
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Any

import gpxpy
import pynmea2
from gpxpy.gpx import GPXException

from pipeline.errors import ArraylocError
from pipeline.model.pose import Pose
from pipeline.parsing.text import read_text
from sources.position.readings import STALE_S, Reading
from sources.position.route import Journey

_KNOT_M_S = 1852 / 3600
_DAY_S = 86_400
_SENTENCE = re.compile(r"\$[A-Z]{2}(?:RMC|GGA|VTG|ZDA|HDT|HDG),[^$*\s]*(?:\*\w\w)?", re.IGNORECASE)


def read_route(path: Path) -> Journey:
    text = read_text(path).lstrip()
    return Journey(_gpx(text, path) if text.startswith("<") else _nmea(text), str(path))


def _gpx(text: str, path: Path) -> Iterator[Reading]:
    try:
        # The text is decoded already, whatever encoding its declaration names.
        tracks = gpxpy.parse(re.sub(r"^<\?xml.*?\?>", "", text, flags=re.DOTALL)).tracks
        for point in (p for track in tracks for part in track.segments for p in part.points):
            if point.time and point.type_of_gpx_fix != "none":
                moment = point.time if point.time.tzinfo else point.time.replace(tzinfo=UTC)
                position = Pose(point.latitude, point.longitude, point.elevation)
                speed_m_s, course_deg = _number(point.speed), _number(point.course)
                yield Reading(moment.timestamp(), position, speed_m_s, course_deg)
    except (GPXException, ValueError) as error:
        reason = str(error).rstrip(".")
        raise ArraylocError(f"{path} is not valid GPX: {reason}. Correct it there.") from error


def _nmea(text: str) -> Iterable[Reading]:
    log = _NmeaLog()
    for match in _SENTENCE.finditer(text):
        # A serial line garbles a sentence now and then, and the next one replaces it.
        with contextlib.suppress(ValueError, TypeError, AttributeError, OverflowError):
            log.take(pynmea2.parse(match[0].upper()))
    return log.readings.values()


class _NmeaLog:
    """Gathers the sentences of each moment. One without a time belongs to the latest moment."""

    def __init__(self) -> None:
        self.readings: dict[float, Reading] = {}
        self._now_s: float | None = None
        self._variation_deg: float | None = None  # of magnetic north, east of true north
        self._compass: tuple[float, float] | None = None  # when it was last read, and its heading

    def take(self, sentence: Any) -> None:
        kind = sentence.sentence_type
        if kind in ("RMC", "ZDA"):
            self._now_s = _unix_time(sentence.datestamp, sentence.timestamp)
        if self._now_s is None:
            return
        if kind == "RMC" and sentence.status == "A":
            self._variation_deg = _eastward(sentence.mag_variation, sentence.mag_var_dir)
            self._place(self._now_s, sentence, None)
            self._travel(sentence.spd_over_grnd, sentence.true_course)
        elif kind == "GGA":
            # It has no date, so it lies on whichever day brings it nearest.
            of_day_s = _unix_time(date(1970, 1, 1), sentence.timestamp)
            self._now_s = of_day_s + _DAY_S * round((self._now_s - of_day_s) / _DAY_S)
            if sentence.gps_qual:
                height_m = _number(sentence.altitude)
                if height_m is not None:
                    height_m += _number(sentence.geo_sep) or 0.0
                self._place(self._now_s, sentence, height_m)
        elif kind == "VTG":
            self._travel(sentence.spd_over_grnd_kts, sentence.true_track)
        elif kind in ("HDT", "HDG") and (heading_deg := self._true_heading(sentence)) is not None:
            is_first = self._compass is None or self._compass[0] != self._now_s
            self._compass = self._now_s, heading_deg
            if is_first:  # of this moment; a fast compass's later ones are nearer the next
                self._amend(compass_deg=heading_deg)

    def _true_heading(self, sentence: Any) -> float | None:
        heading_deg = _number(sentence.heading)
        if heading_deg is None or sentence.sentence_type == "HDT":
            return heading_deg
        variation_deg = _eastward(sentence.variation, sentence.var_dir)
        if variation_deg is None and (variation_deg := self._variation_deg) is None:
            return None
        return heading_deg + variation_deg + (_eastward(sentence.deviation, sentence.dev_dir) or 0)

    def _place(self, now_s: float, sentence: Any, height_m: float | None) -> None:
        if not (sentence.lat and sentence.lon and sentence.lat_dir and sentence.lon_dir):
            return
        position = Pose(sentence.latitude, sentence.longitude, height_m)
        if now_s not in self.readings:
            compass = self._compass
            compass_deg = compass[1] if compass and 0 <= now_s - compass[0] <= STALE_S else None
            self.readings[now_s] = Reading(now_s, position, compass_deg=compass_deg)
        elif height_m is not None:
            self._amend(position=position)

    def _travel(self, knots: Any, course_deg: Any) -> None:
        if (speed := _number(knots)) is not None:
            self._amend(speed_m_s=speed * _KNOT_M_S, course_deg=_number(course_deg))

    def _amend(self, **changes: Any) -> None:
        if self._now_s in self.readings:
            self.readings[self._now_s] = replace(self.readings[self._now_s], **changes)


def _unix_time(day: date, of_day: time) -> float:
    return round(datetime.combine(day, of_day, UTC).timestamp(), 3)


def _number(field: Any) -> float | None:
    return None if field in (None, "") or not math.isfinite(float(field)) else float(field)


def _eastward(field: Any, side: str) -> float | None:
    angle_deg = _number(field)
    return -angle_deg if angle_deg and side == "W" else angle_deg
