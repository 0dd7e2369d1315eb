"""The sink that keeps a GeoJSON or KML file up to date."""

import math
import os
import time
from io import FileIO
from pathlib import Path

from pipeline.stream.messages import Message
from pipeline.stream.notices import say
from sinks.files import check_writable, is_device, open_alone, write_all, write_error
from sinks.maps import geojson, kml
from sinks.maps.features import features_of
from sinks.maps.ground import EARTH
from sinks.maps.situation import Situation
from sinks.sink import RESULTS

ENCODERS = {".geojson": geojson.encode, ".kml": kml.encode}
_REWRITE_S = 1.0
_MOST_TIME_WRITING = 0.1  # as a share, so that a crowded map does not starve the logs


class MapFile:
    """The file is replaced whole, so a viewer may reload it at any moment.

    As with a log, it is touched only when there is a result. A pipe is written once, at the end.
    """

    def __init__(self, path: Path, overwrite: bool = False) -> None:
        check_writable(path, overwrite)
        self._path, self._overwrite = path, overwrite
        self._encode = ENCODERS[path.suffix.lower()]
        self._situation = Situation()
        self._held: FileIO | None = None  # for its lock
        self._is_behind = False
        self._due_s = math.inf if is_device(path) else -math.inf

    @property
    def has_begun(self) -> bool:
        return self._held is not None

    def handle(self, message: Message) -> None:
        self._situation.add(message)
        is_status = message["type"] == "status"
        has_ended = is_status and message["state"] == "ended"
        # A status moves the clock on, and so may tell that an emitter is gone.
        is_news = is_status and (message["complete"] or bool(self._situation.emitters))
        self._is_behind |= is_news or message["type"] in RESULTS
        is_due = time.monotonic() >= self._due_s or (has_ended and self.has_begun)
        if self._is_behind and is_due:
            self._write()

    def close(self) -> None:
        try:
            if self._is_behind:
                self._write()
        finally:
            if self._held:
                self._held.close()

    def _write(self) -> None:
        self._is_behind, began_s = False, time.monotonic()
        is_on_earth = self._situation.ground is EARTH
        if not (is_on_earth or self.has_begun):
            say(
                f"warning: {self._path} stays empty until a result has a latitude and longitude. "
                "Give each array --position LAT,LON, or --gps."
            )
        content = self._encode(features_of(self._situation) if is_on_earth else [])
        try:
            self._held = self._held or open_alone(self._path, self._overwrite)
            if is_device(self._path):
                write_all(self._held.fileno(), content, self._path)
            else:
                self._replace(self._held, content)
        except OSError as error:
            raise write_error(self._path, error) from error
        now_s = time.monotonic()
        self._due_s = now_s + max(_REWRITE_S, (now_s - began_s) / _MOST_TIME_WRITING)

    def _replace(self, old: FileIO, content: bytes) -> None:
        """The new file is locked before it takes the name, so the name is never unguarded."""
        target = self._path.resolve()
        draft = target.with_name(f".arrayloc-{os.getpid()}.part")
        draft.unlink(missing_ok=True)
        self._held = open_alone(draft, may_exist=False)
        try:
            write_all(self._held.fileno(), content, self._path)
            draft.replace(target)
        finally:
            old.close()
            draft.unlink(missing_ok=True)
