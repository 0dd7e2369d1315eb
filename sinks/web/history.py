"""What the page shows of one stream: its newest messages, and its recent past at display rate."""

import math
from collections import deque
from typing import Any, Literal

import numpy as np
from msgspec import Struct

from sinks.web.messages import Estimate, Status, View
from sinks.wording import losses

SPAN_S = 30.0
SAMPLE_INTERVAL_S = 0.08
STALE_AFTER_S = 3.0  # three missed status messages
SPECTRUM_COLUMNS = 720
DB_PER_LEVEL = 0.25

Condition = Literal["waiting", "live", "stale", "ended"]


class Row(Struct):
    """One line of the waterfall: a byte a column, counting `DB_PER_LEVEL` down from the peak."""

    at_s: float
    levels: bytes


class Mark(Struct):
    """The tracks at one moment, each as (id, azimuth, elevation, range, range error)."""

    at_s: float
    places: list[tuple[int, float, float | None, float | None, float | None]]


class History:
    """Times are those of arrival, so a stream with no sample rate has a time axis too."""

    def __init__(self, now_s: float) -> None:
        self.estimate: Estimate | None = None
        self.status: Status | None = None
        self.view: View | None = None
        self.heard_s = now_s
        self._run: str | int | None = None
        self._status_s = -math.inf
        self._estimate_s = -math.inf
        self._estimate_interval_s = 0.0
        length = round(SPAN_S / SAMPLE_INTERVAL_S)
        self._rows: deque[Row] = deque(maxlen=length)
        self._marks: deque[Mark] = deque(maxlen=length)
        # Counts the times that the past stopped applying, so that browsers forget it too.
        self.epoch = 0

    def add(self, message: Estimate | Status | View, now_s: float) -> None:
        self.heard_s = now_s
        if message.run is not None and message.run != self._run:
            self._begin_run(message.run)
        match message:
            case Estimate():
                self._add_estimate(message, now_s)
            case View():
                self._add_view(message, now_s)
            case Status():
                self.status, self._status_s = message, now_s

    def condition(self, now_s: float) -> Condition:
        state = self.status.state if self.status else None
        if state == "ended":
            return "ended"
        silent = state == "silent" and self._status_s > self._estimate_s
        if silent or now_s - self.heard_s > STALE_AFTER_S:
            return "stale"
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
            "span_s": SPAN_S,
            "db_per_level": DB_PER_LEVEL,
            "rows": [row for row in self._rows if row.at_s > since_s],
            "marks": [mark for mark in self._marks if mark.at_s > since_s],
        }

    def _begin_run(self, run: str | int) -> None:
        """A new worker numbers its tracks afresh, so old trails must not join them."""
        self._run = run
        self.estimate = self.status = None
        self._forget()

    def _forget(self) -> None:
        self._rows.clear()
        self._marks.clear()
        self.epoch += 1

    def _add_estimate(self, estimate: Estimate, now_s: float) -> None:
        self._estimate_interval_s = now_s - self._estimate_s if self.estimate else 0.0
        self.estimate, self._estimate_s = estimate, now_s
        if _is_due(self._marks, now_s):
            places = [
                (t.id, t.azimuth_deg, t.elevation_deg, t.range_m, t.range_std_m)
                for t in estimate.tracks
            ]
            self._marks.append(Mark(now_s, places))

    def _add_view(self, view: View, now_s: float) -> None:
        if self.view and self.view.azimuth_deg != view.azimuth_deg:
            self._forget()
        self.view = view
        if _is_due(self._rows, now_s):
            self._rows.append(Row(now_s, _levels(view.spectrum_db)))


def _is_due(samples: deque[Row] | deque[Mark], now_s: float) -> bool:
    return not samples or now_s - samples[-1].at_s >= SAMPLE_INTERVAL_S


def _levels(spectrum_db: list[float | None]) -> bytes:
    """Where points must share a column the highest is kept, so that no narrow peak is lost."""
    floor_db = -255 * DB_PER_LEVEL
    power_db = np.nan_to_num(np.array(spectrum_db, dtype=float), nan=floor_db).clip(floor_db, 0)
    columns = min(len(power_db), SPECTRUM_COLUMNS)
    peaks_db = np.maximum.reduceat(power_db, np.arange(columns) * len(power_db) // columns)
    return np.rint(-peaks_db / DB_PER_LEVEL).astype(np.uint8).tobytes()
