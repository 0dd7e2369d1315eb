"""The worker's counters, rates and passing warnings: the body of a `status` message."""

import time
from collections import Counter
from collections.abc import Mapping
from typing import Any

DROPPED = ("samples_shed", "samples_missing", "samples_unusable")
# Always present, so that a reader can tell none from not counted. Sources add their own.
COUNTERS = (
    "samples_sent",
    "samples_received",
    "samples_dropped",
    "samples_shed",
    "samples_missing",
    "samples_unusable",
    "samples_before_joining",
    "nan_snapshots",
    "gaps",
    "retunes",
    "producer_restarts",
    "frames_malformed",
    "frames_oversized",
    "frames_wrong_version",
    "frames_duplicate",
    "frames_out_of_order",
    "frames_second_producer",
    "frames_unusable",
    "handshakes_failed",
    "estimates",
    "estimates_undelivered",
    "sink_disconnects",
)

# Each holds for a few seconds after its counter has risen.
_WARNINGS = {
    "samples_shed": "The worker cannot keep up, and drops samples to stay current. "
    "Lengthen --hop, choose fewer channels or a faster method, or lower the rate.",
    "samples_missing": "There is a gap: the producer dropped samples, because the worker, the "
    "link or the source itself was too slow, or away.",
    "samples_before_joining": "There is a gap: the stream had begun before this worker started.",
    "producer_restarts": "There is a gap: the producer restarted, and its times start again.",
    "frames_second_producer": "A second producer sends to this worker. Give it another worker.",
    "frames_wrong_version": "Frames of another wire version arrive. Run one arrayloc on all hosts.",
    "estimates_undelivered": "A sink is stalled or absent, and misses estimates.",
    "sink_disconnects": "A sink lost its connection, so its output may have a gap.",
}
_WARNING_S = 5.0
_SHORTEST_MEASURE_S = 0.2


class HealthReport:
    def __init__(self) -> None:
        self.counters: Counter[str] = Counter(dict.fromkeys(COUNTERS, 0))
        self._reported: Counter[str] = Counter()
        self._risen_at: dict[str, float] = {}
        self._rates = {"input_rate_hz": 0.0, "estimate_rate_hz": 0.0}
        self._worst_lag_s: float | None = None
        self._unusable_because = ""
        self._measured: Counter[str] = Counter()
        self._measured_at = time.monotonic()

    def note_lag(self, lag_s: float) -> None:
        self._worst_lag_s = max(lag_s, self._worst_lag_s or 0.0)

    def note_unusable_frame(self, snapshots: int, reason: str) -> None:
        self.counters.update(frames_unusable=1, samples_unusable=snapshots)
        self._unusable_because = reason

    def set_totals(self, **totals: int) -> None:
        """For what is counted elsewhere."""
        for name, total in totals.items():
            self.counters[name] = total

    def restart_rates(self) -> None:
        self._measured, self._measured_at = self._totals(), time.monotonic()

    def report(self, *other_counters: Mapping[str, int]) -> dict[str, Any]:
        """Rates and the worst lag since the last report, with all counters added up."""
        now, totals = time.monotonic(), self._totals()
        if (elapsed := now - self._measured_at) > _SHORTEST_MEASURE_S:
            risen = totals - self._measured
            self._rates["input_rate_hz"] = risen["samples_sent"] / elapsed
            self._rates["estimate_rate_hz"] = risen["estimates"] / elapsed
            self.restart_rates()
        self._risen_at |= dict.fromkeys(totals - self._reported, now)
        self._reported = totals.copy()
        for counters in other_counters:
            totals.update(counters)
        lag_s, self._worst_lag_s = self._worst_lag_s, None
        recent = {name for name, risen_at in self._risen_at.items() if now < risen_at + _WARNING_S}
        warnings = [text for name, text in _WARNINGS.items() if name in recent]
        if "frames_unusable" in recent:
            warnings.append(f"Frames are dropped. {self._unusable_because}")
        return self._rates | {"lag_s": lag_s, "counters": dict(totals), "warnings": warnings}

    def _totals(self) -> Counter[str]:
        totals = self.counters.copy()
        totals["samples_dropped"] = sum(totals[name] for name in DROPPED)
        totals["samples_sent"] = totals["samples_received"] + totals["samples_dropped"]
        return totals
