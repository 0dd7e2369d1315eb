"""Stations' reports in, fixes out: a plain object, driven by the reports' own times."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline.fusion.association import Assignment, EvidenceAverage, Standing, associate
from pipeline.fusion.bearings import LOG_RANGE, Bearings, Report, bands_match
from pipeline.fusion.doubts import Doubts
from pipeline.fusion.drive import Drive
from pipeline.fusion.emitters import Emitter, Emitters, resemblance
from pipeline.fusion.fix import Fix
from pipeline.fusion.geodesy import point_of
from pipeline.fusion.hypotheses import NONE, Crossing
from pipeline.fusion.mapping import fix_of, is_sharp
from pipeline.fusion.triangulation import Position, triangulate, widened, with_confusion
from pipeline.model.pose import Pose

UPDATE_S = 0.5
HOLD_S = 2.0  # how long a report counts as current, unless its station reports more rarely
MOVING_HEADING_ERROR_DEG = 1.0
_DRIVE_UPDATE_S = 2.0
_GPS_ERROR_M = 2.0  # wanders over minutes, so a drive does not average it away


@dataclass
class _StationState:
    number: int
    report: Report
    home: Pose  # where it was first
    has_moved: bool = False


class Fuser:
    """`bearing_error_deg` is each station's lasting error, beyond its error bars.

    Reports should come roughly in order of time, and their poses all be of one kind. A fix has the
    time of its newest report, and no `utc`.
    """

    def __init__(self, bearing_error_deg: float | None = None, first_id: int = 1) -> None:
        self.counters: Counter[str] = Counter(bearings=0)
        self.doubts = Doubts()
        self._lasting_error = math.radians(bearing_error_deg or 0.0)
        moving_deg = MOVING_HEADING_ERROR_DEG if bearing_error_deg is None else bearing_error_deg
        self._drive = Drive(math.radians(max(moving_deg, 1e-4)))
        self._stations: dict[str, _StationState] = {}
        self._emitters = Emitters(first_id)
        self._evidence = EvidenceAverage()
        self._random = np.random.default_rng(0)
        self._opened_s: float | None = None  # the time of the first report since the last update
        self._now_s = self._driven_s = -math.inf
        self._updates = 0
        self._usual_height_m: float | None = None

    @property
    def next_id(self) -> int:
        return self._emitters.next_id

    def push(self, report: Report) -> list[Fix]:
        """The fixes of the update that this report closes, if it does."""
        is_due = self._opened_s is not None and not (
            -HOLD_S - report.span_s < report.time_s - self._opened_s < UPDATE_S - 1e-6
        )
        fixes = self.update() if is_due else []
        if self._opened_s is None:
            self._opened_s = self._now_s = report.time_s
        self._now_s = max(self._now_s, report.time_s)
        self._take(report)
        return fixes

    def update(self, is_last: bool = False) -> list[Fix]:
        """The fixes from the reports so far, best supported first. Nothing if none is new."""
        if self._opened_s is None:
            return []
        self._opened_s, self._updates = None, self._updates + 1
        self._emitters.age(self._now_s)
        emitters = self._cross(is_hurried=is_last and self._updates <= Standing.LIKELY)
        if is_last or abs(self._now_s - self._driven_s) >= _DRIVE_UPDATE_S - 1e-6:
            self._driven_s = self._now_s
            emitters += self._follow_drive(emitters, is_hurried=is_last)
        reports = [station.report for station in self._stations.values()]
        return [fix_of(one.id or 0, one.position, self._now_s, reports) for one in emitters]

    def _take(self, report: Report) -> None:
        self.counters["bearings"] += len(report.tracks or report.detections)
        if self._usual_height_m is None:
            self._usual_height_m = report.pose.height_m
        if report.stream not in self._stations:
            self._stations[report.stream] = _StationState(len(self._stations), report, report.pose)
        station = self._stations[report.stream]
        last, station.report = station.report, report
        if _place(last.pose) != _place(report.pose):
            station.has_moved = station.has_moved or _has_left(station.home, report.pose)
            if station.has_moved:
                # Detections are the independent measurements. A track would repeat them, late.
                self._drive.add(self._bearings(report, report.detections or report.tracks, station))

    def _bearings(
        self,
        report: Report,
        sources: Sequence[Mapping[str, Any]],
        station: _StationState,
        later_s: float = 0.0,
    ) -> Bearings:
        height_m = self._usual_height_m or 0.0
        return Bearings.of(report, sources, station.number, height_m, later_s)

    def _current(self) -> list[Bearings]:
        tables = []
        reports = [station.report for station in self._stations.values()]
        # The newest may be of a long window, which reaches back to the others.
        reach_s = max((one.span_s / 2 for one in reports if one.time_s == self._now_s), default=0)
        for station in self._stations.values():
            report = station.report
            age_s = self._now_s - report.time_s
            if abs(age_s) <= max(HOLD_S, 1.5 * report.span_s, reach_s):
                later_s = 0.0 if station.has_moved else min(age_s, HOLD_S)
                tables.append(
                    self._bearings(report, report.tracks or report.detections, station, later_s)
                )
        return [table for table in tables if len(table)]

    def _cross(self, is_hurried: bool) -> list[Emitter]:
        """The emitters that simultaneous bearings show. In a hurry, one sighting less will do."""
        tables = self._current()
        if len(tables) < 2 and not any(table.measured[:, LOG_RANGE].any() for table in tables):
            self.doubts.note_nothing()
            return []
        bearings = Bearings.join(tables)
        bearings = replace(bearings, variance=bearings.widened(self._lasting_error))
        columns = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
        choices = self._associate(replace(bearings, station=columns))
        found = []
        for choice, emitter in choices:
            if choice.standing is not Standing.DOUBTFUL or (emitter and emitter.is_followed):
                own = bearings[choice.members[choice.members != NONE]]
                position = triangulate(own, choice.point, emitter.position if emitter else None)
                if not (emitter and emitter.is_surprised_by(position)):
                    found.append((choice, emitter, position))
        shown, is_parallel = [], False
        believed = [
            position
            for choice, emitter, position in found
            if choice.standing <= Standing.LIKELY or (emitter and emitter.is_followed)
        ]
        positions = widened([position for *_, position in found], believed)
        for (choice, emitter, _), position in zip(found, positions, strict=True):
            position = replace(position, point=position.point + choice.shift)
            if not is_sharp(position, self._is_geographic):
                is_parallel = True
                continue
            position = with_confusion(position, bearings).blurred(choice.spread)
            emitter = self._emitters.sight(emitter, position, self._now_s)
            if emitter.sightings + is_hurried >= choice.standing:
                self._emitters.confirm(emitter)
            if emitter.id is not None:
                shown.append(emitter)
        is_ambiguous = any(choice.is_ambiguous for choice, _ in choices)
        self.doubts.note(
            shown, bearings, [*self._stations], is_ambiguous=is_ambiguous, is_parallel=is_parallel
        )
        return shown

    def _associate(self, bearings: Bearings) -> list[tuple[Assignment, Emitter | None]]:
        """The sets of bearings that point at emitters, each with its emitter if that is known."""
        crossing, known = Crossing(bearings), self._emitters
        likeness = known.likeness(bearings)
        sets = crossing.hypotheses(*known.seeds(likeness, bearings.station), self._random)
        followed = likeness[[emitter.is_followed for emitter in known.all]]
        choices = associate(
            crossing,
            self._evidence.apply(sets, bearings),
            lambda members: resemblance(followed, members).max(0, initial=0.0),
        )
        if not choices:
            return []
        members = np.array([choice.members for choice in choices])
        are_likely = np.array([choice.standing <= Standing.LIKELY for choice in choices])
        owners = known.owners(likeness, members, are_likely & (np.sum(members != NONE, 1) > 2))
        return [(choice, owners.get(rank)) for rank, choice in enumerate(choices)]

    def _follow_drive(self, crossed: list[Emitter], is_hurried: bool) -> list[Emitter]:
        """Where other stations or a range place the emitter now, it need not be standing still."""
        gps_variance = self._is_geographic * _GPS_ERROR_M**2 * np.eye(3)
        positions = [
            position.blurred(gps_variance)
            for position in self._drive.locate(is_hurried)
            if is_sharp(position, self._is_geographic)
            and not any(_covers(one, position) for one in crossed)
        ]
        owners = self._emitters.match(self._emitters.nearness(positions))
        sighted = [
            self._emitters.sight(owners.get(rank), position, self._now_s)
            for rank, position in enumerate(positions)
            if owners.get(rank) not in crossed
        ]
        for emitter in sighted:
            if emitter.sightings + is_hurried >= Standing.LIKELY:
                self._emitters.confirm(emitter)
        return [emitter for emitter in sighted if emitter.id is not None]

    @property
    def _is_geographic(self) -> bool:
        return next(iter(self._stations.values())).report.pose.is_geographic


def _place(pose: Pose) -> tuple[float | None, ...]:
    return pose.latitude_deg, pose.longitude_deg, pose.east_m, pose.north_m


def _has_left(home: Pose, pose: Pose) -> bool:
    """On the Earth, by more than a standing receiver's position wanders."""
    here, there = (point_of(replace(one, altitude_m=None)) for one in (home, pose))
    return pose.is_local or math.dist(here, there) > 5 * _GPS_ERROR_M


def _covers(emitter: Emitter, position: Position) -> bool:
    shares_station = np.isin(emitter.position.bearings.station, position.bearings.station).any()
    return bool(shares_station and bands_match(emitter.position.band, position.band))
