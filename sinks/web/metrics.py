"""The streams' status in Prometheus form."""

import re
from collections.abc import Iterator
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sinks.web.board import Board, Vitals
from sinks.web.history import Condition

# Metric name: (field of the status message, description).
_STATUS_GAUGES = {
    "input_rate_hz": ("input_rate_hz", "Snapshots received a second."),
    "estimate_rate_hz": ("estimate_rate_hz", "Estimates made a second."),
    "lag_seconds": ("lag_s", "How far the worker is behind its source."),
}


class BoardCollector(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        streams = self._board.vitals()
        yield from _conditions(streams)
        yield from _gauges(streams)
        yield from _counters(streams)
        yield CounterMetricFamily(
            "arrayloc_web_unreadable_messages",
            "Messages that the page could not show.",
            value=self._board.unreadable_messages,
        )


def _conditions(streams: list[Vitals]) -> Iterator[Metric]:
    conditions = GaugeMetricFamily(
        "arrayloc_condition", "1 for the stream's condition.", labels=["stream", "condition"]
    )
    tracks = GaugeMetricFamily("arrayloc_tracks", "Confirmed tracks.", labels=["stream"])
    for vitals in streams:
        tracks.add_metric([vitals.stream], vitals.tracks)
        for condition in get_args(Condition):
            conditions.add_metric([vitals.stream, condition], condition == vitals.condition)
    yield from (conditions, tracks)


def _gauges(streams: list[Vitals]) -> Iterator[Metric]:
    for name, (field, description) in _STATUS_GAUGES.items():
        gauge = GaugeMetricFamily(f"arrayloc_{name}", description, labels=["stream"])
        for vitals in streams:
            if (value := getattr(vitals.status, field, None)) is not None:
                gauge.add_metric([vitals.stream], value)
        yield gauge


def _counters(streams: list[Vitals]) -> Iterator[Metric]:
    counters: dict[str, CounterMetricFamily] = {}
    for vitals in streams:
        for name, count in vitals.status.counters.items() if vitals.status else ():
            name = re.sub("[^a-zA-Z0-9_]", "_", name)
            if name not in counters:
                counters[name] = CounterMetricFamily(
                    f"arrayloc_{name}_total", f"The status counter {name}.", labels=["stream"]
                )
            counters[name].add_metric([vitals.stream], count)
    yield from counters.values()
