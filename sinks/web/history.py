"""What the page shows of one stream: its newest messages, and its recent past at display rate."""

import math
from collections import deque
from typing import Any, Literal

from msgspec import Struct

from sinks.web.messages import MAX_SOURCES, Detection, Fix, PageEstimate, Status, View
from sinks.web.rows import DB_PER_LEVEL, BandRow, SpatialRow, band_row, spatial_row
from sinks.wording import losses

SPAN_S = 30.0
SAMPLE_INTERVAL_S = 0.08
STALE_AFTER_S = 3.0  # three missed status messages

Condition = Literal["waiting", "live", "stale", "ended"]


class Mark(Struct):
    """The tracks at one moment, each as (id, azimuth, elevation, range, its error, frequency)."""

    at_s: float
    places: list[tuple[int, float, float | None, float | None, float | None, float | None]]


class History:
    """Times are those of arrival, so a stream with no sample rate has a time axis too."""

    def __init__(self, now_s: float) -> None:
        self.estimate: PageEstimate | None = None
        self.status: Status | None = None
        self.view: View | None = None
        self.is_fuser = False
        self.heard_s = now_s
        self.seen_s: dict[int, float] = {}  # when each present track was last detected
        self._run: str | int | None = None
        self._status_s = -math.inf
        self._estimate_s = -math.inf
        self._estimate_interval_s = 0.0
        length = round(SPAN_S / SAMPLE_INTERVAL_S)
        self._rows: deque[SpatialRow] = deque(maxlen=length)
        self._band_rows: deque[BandRow] = deque(maxlen=length)
        # Since the last row, so that a burst between two views still leaves its mark.
        self._detections: deque[Detection] = deque(maxlen=4 * MAX_SOURCES)
        self._marks: deque[Mark] = deque(maxlen=length)
        # Counts the times that the past stopped applying, so that browsers forget it too.
        self.epoch = 0

    def add(self, message: PageEstimate | Fix | Status | View, now_s: float) -> None:
        self.heard_s = now_s
        if message.run is not None and message.run != self._run:
            self._begin_run(message.run)
        match message:
            case PageEstimate():
                self._add_estimate(message, now_s)
            case View():
                self._add_view(message, now_s)
            case Status():
                self.status, self._status_s = message, now_s
                self.is_fuser |= "fixes" in message.counters
            case Fix():
                self.is_fuser, self._estimate_s = True, now_s

    def condition(self, now_s: float) -> Condition:
        state = self.status.state if self.status else None
        if state == "ended":
            return "ended"
        silent = state == "silent" and self._status_s > self._estimate_s
        if silent or now_s - self.heard_s > STALE_AFTER_S:
            return "stale"
        if self.is_fuser:  # It may rightly have no fix to send.
            return "waiting" if state == "waiting" and self._status_s > self._estimate_s else "live"
        if self.estimate is None:
            return "waiting"
        # A long hop makes estimates rare without making them stale.
        overdue_s = max(STALE_AFTER_S, 2 * self._estimate_interval_s)
        return "stale" if now_s - self._estimate_s > overdue_s else "live"

    def report(self, since_s: float, now_s: float) -> dict[str, Any]:
        """The present, and as much of the past as came after `since_s`."""
        view = self.view
        return {
            "condition": self.condition(now_s),
            "age_s": now_s - self._estimate_s if self.estimate else None,
            "estimate": self.estimate,
            "status": self.status,
            "losses": losses({"counters": self.status.counters}) if self.status else None,
            "positions_m": view.positions_m if view else None,
            "wavelength_m": view.wavelength_m if view else None,
            "azimuth_deg": view.azimuth_deg if view else None,
            "band_hz": view.band_hz if view and view.power_db else None,
            "is_fuser": self.is_fuser,
            "span_s": SPAN_S,
            "db_per_level": DB_PER_LEVEL,
            "rows": [row for row in self._rows if row.at_s > since_s],
            "band_rows": [row for row in self._band_rows if row.at_s > since_s],
            "marks": [mark for mark in self._marks if mark.at_s > since_s],
        }

    def _begin_run(self, run: str | int) -> None:
        """A new worker numbers its tracks afresh, so old trails must not join them."""
        self._run = run
        self.estimate = self.status = None
        self._forget()

    def _forget(self) -> None:
        self._rows.clear()
        self._band_rows.clear()
        self._detections.clear()
        self._marks.clear()
        self.epoch += 1

    def _add_estimate(self, estimate: PageEstimate, now_s: float) -> None:
        self._estimate_interval_s = now_s - self._estimate_s if self.estimate else 0.0
        self.estimate, self._estimate_s = estimate, now_s
        self._detections.extend(estimate.detections)
        self.seen_s = {
            track.id: self.seen_s.get(track.id, -math.inf) if track.coasting else now_s
            for track in estimate.tracks
        }
        if _is_due(self._marks, now_s):
            places = [
                (t.id, t.azimuth_deg, t.elevation_deg, t.range_m, t.range_std_m, t.frequency_hz)
                for t in estimate.tracks
            ]
            self._marks.append(Mark(now_s, places))

    def _add_view(self, view: View, now_s: float) -> None:
        if self.view and (self.view.azimuth_deg, self.view.band_hz) != (
            view.azimuth_deg,
            view.band_hz,
        ):
            self._forget()
        self.view = view
        if view.spectrum_db and _is_due(self._rows, now_s):
            self._rows.append(spatial_row(now_s, view.spectrum_db))
        if view.power_db and view.band_hz and _is_due(self._band_rows, now_s):
            self._band_rows.append(band_row(now_s, view.power_db, view.band_hz, self._detections))
            self._detections.clear()


def _is_due(samples: deque[SpatialRow] | deque[BandRow] | deque[Mark], now_s: float) -> bool:
    return not samples or now_s - samples[-1].at_s >= SAMPLE_INTERVAL_S
