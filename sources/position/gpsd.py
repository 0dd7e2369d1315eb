"""A client of gpsd's JSON protocol (gpsd_json(5))."""

import contextlib
import json
import math
import socket
import threading
import time
from dataclasses import replace
from typing import Any

from pipeline.model.pose import Pose
from sources.position.readings import NO_HEADING, STALE_S, Reading
from sources.radios.tcp import parse_address

DEFAULT_PORT = 2947
_WATCH = b'?WATCH={"enable":true,"json":true};\n'
_RETRY_S = 1.0
_SILENCE_S = 10.0  # then the connection may have been cut without notice
_MAX_LINE_BYTES = 2**16


class Gpsd:
    """Follows the daemon in a thread, so that the samples never wait for it.

    Reports are timed by their arrival: a field computer's clock is often far from the satellites'.
    """

    live = True

    def __init__(self, address: str) -> None:
        self._address = parse_address("gpsd", address, DEFAULT_PORT)
        self._closing: threading.Event | None = None
        self._reading: Reading | None = None
        self._epoch: object = None  # the receiver's own time of that reading
        self._compass: tuple[float, float] | None = None  # its arrival, and the heading
        self._variation_deg: float | None = None
        self._is_unreachable = False

    def pose_at(self, utc_s: float | None) -> tuple[Pose, str | None]:
        if self._closing is None:
            self._closing = threading.Event()
            threading.Thread(target=self._follow, args=(self._closing,), daemon=True).start()
        return self.pose_now(time.monotonic())

    def pose_now(self, now_s: float) -> tuple[Pose, str | None]:
        reading, compass = self._reading, self._compass
        if reading is None or now_s - reading.time_s > STALE_S:
            return Pose(), f"There are no bearings, as {self._why_no_fix()}"
        if compass and now_s - compass[0] <= STALE_S:
            reading = replace(reading, compass_deg=compass[1])
        pose = reading.pose(now_s - reading.time_s)
        return pose, NO_HEADING if pose.heading_deg is None else None

    def close(self) -> None:
        if self._closing:
            self._closing.set()
        self._closing = None

    def take(self, report: dict[str, Any], now_s: float) -> None:
        """Raises ValueError for an impossible position."""
        if report.get("class") == "ATT":
            heading_deg, magnetic_deg = _number(report, "heading"), _number(report, "mheading")
            if heading_deg is None and magnetic_deg is not None and self._variation_deg is not None:
                heading_deg = magnetic_deg + self._variation_deg
            if heading_deg is not None:
                self._compass = now_s, heading_deg
        elif report.get("class") == "TPV" and report.get("mode") in (2, 3):
            self._take_fix(report, now_s)

    def _take_fix(self, report: dict[str, Any], now_s: float) -> None:
        position = Pose(_number(report, "lat"), _number(report, "lon"), _number(report, "altHAE"))
        if not position.has_position:
            return
        reading = Reading(now_s, position, _number(report, "speed"), _number(report, "track"))
        last, epoch = self._reading, report.get("time")
        if last and epoch and epoch == self._epoch:
            reading = replace(reading, time_s=last.time_s)  # An epoch may span several reports.
        if last and reading.course_deg is None and now_s - last.time_s <= STALE_S:
            speed_m_s = last.speed_m_s if reading.speed_m_s is None else reading.speed_m_s
            if reading.time_s == last.time_s:
                reading = replace(reading, course_deg=last.course_deg, speed_m_s=speed_m_s)
            else:
                reading = reading.with_course(last, reading)
        if (variation_deg := _number(report, "magvar")) is not None:
            self._variation_deg = variation_deg
        self._reading, self._epoch = reading, epoch

    def _why_no_fix(self) -> str:
        where = "gpsd at {}:{}".format(*self._address)
        if self._is_unreachable:
            return f"{where} does not answer. Start it, or correct --gps."
        if self._reading:
            return f"the GPS fix is stale: {where} has had none for {STALE_S:g} s."
        return f"{where} has no GPS fix yet."

    def _follow(self, closing: threading.Event) -> None:
        while not closing.is_set():
            with contextlib.suppress(OSError):
                self._listen(closing)
            closing.wait(_RETRY_S)

    def _listen(self, closing: threading.Event) -> None:
        try:
            link = socket.create_connection(self._address, _RETRY_S)
        except OSError:
            self._is_unreachable = True
            raise
        self._is_unreachable = False
        with link, link.makefile("rb") as lines:
            link.settimeout(_SILENCE_S)
            link.sendall(_WATCH)
            while (line := lines.readline(_MAX_LINE_BYTES)) and not closing.is_set():
                with contextlib.suppress(ValueError, RecursionError, OverflowError):
                    if isinstance(report := json.loads(line), dict):
                        self.take(report, time.monotonic())


def _number(report: dict[str, Any], key: str) -> float | None:
    value = report.get(key)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None
