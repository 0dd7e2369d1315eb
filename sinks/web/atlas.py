"""The page's map of all streams, in metres east and north of its first position."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import msgspec

from sinks.maps.features import features_of
from sinks.maps.ground import EARTH, Point, WebMercator, equidistant
from sinks.maps.situation import Situation
from sinks.web.history import STALE_AFTER_S
from sinks.web.messages import Fix, PageEstimate, Status, View
from sinks.web.tiles import Tiles

MOST_GONE_EMITTERS = 20
_REDRAW_S = 0.25
_MOST_TIME_DRAWING = 0.1  # as a share


class Atlas:
    def __init__(self, tiles: Tiles | None) -> None:
        self._tiles = tiles
        self._situation = Situation()
        self._page: dict[str, Any] | None = None
        self._is_behind, self._due_s, self._heard_s = False, -math.inf, -math.inf

    def add(self, message: PageEstimate | Fix | Status | View, now_s: float) -> None:
        is_placed = isinstance(message, Fix) or getattr(message, "pose", None) is not None
        if is_placed or (self._situation.ground and not isinstance(message, View)):
            self._situation.add(msgspec.to_builtins(message), now_s)
            self._is_behind, self._heard_s = True, now_s
        if isinstance(message, Status) and message.state == "ended":
            self._due_s = -math.inf  # There may be only one more chance to send it.

    def page(self, now_s: float) -> dict[str, Any] | None:
        """The same object until there is something new. None until there is a position."""
        if self._is_behind and now_s >= self._due_s and self._situation.ground:
            began_s = time.thread_time()
            self._page, self._is_behind = self._draw(), False
            self._due_s = now_s + max(
                _REDRAW_S, (time.thread_time() - began_s) / _MOST_TIME_DRAWING
            )
        return self._page

    def _draw(self) -> dict[str, Any]:
        situation, tiles = self._situation, None
        project: Callable[[Sequence[Point]], list[Point]] = list
        if situation.ground is EARTH and self._tiles:
            project = mercator = WebMercator(situation.origin)
            tiles = vars(self._tiles) | {"world_m": mercator.world_m, "corner_m": mercator.corner_m}
        elif situation.ground is EARTH:
            project = partial(equidistant, situation.origin)
        features = [
            feature.properties
            | {
                "kind": feature.kind,
                "name": feature.name,
                "points": [(round(x, 3), round(y, 3)) for x, y in project(feature.points)],
                "place": feature.points[0],
                "is_stale": feature.heard_s < self._heard_s - STALE_AFTER_S,
            }
            for feature in features_of(situation, MOST_GONE_EMITTERS)
        ]
        return {"on_earth": situation.ground is EARTH, "features": features, "tiles": tiles}
