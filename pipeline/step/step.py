"""The worker's step: a frame in, estimates out. It has no sockets and no clock."""

from collections import Counter
from functools import lru_cache
from typing import Any

from pipeline.estimation.waterfall import Waterfall
from pipeline.step.detector import Detector, Finding
from pipeline.step.frame import Frame
from pipeline.step.reporter import ESTIMATE_VERSION, Estimate, Reporter
from pipeline.step.settings import StepSettings

_waterfall = lru_cache(maxsize=2)(Waterfall)


class Step:
    def __init__(self, settings: StepSettings, stream: str) -> None:
        self._detector = Detector(settings)
        self._reporter = Reporter(settings.tracker, stream)
        self._last: Estimate | None = None

    def process(self, frame: Frame) -> list[Estimate]:
        if self._detector.estimator is None:
            self._detector.prepare(frame)[1].warm_up()
        return self._report(self._detector.process(frame))

    def finish(self) -> list[Estimate]:
        return self._report(self._detector.finish())

    def _report(self, findings: list[Finding]) -> list[Estimate]:
        estimates = [self._reporter.report(finding) for finding in findings]
        self._last = estimates[-1] if estimates else self._last
        return estimates

    @property
    def counters(self) -> Counter[str]:
        return self._detector.counters

    @property
    def warnings(self) -> list[str]:
        return list(self._last.finding.warnings) if self._last else []

    @property
    def notes(self) -> list[str]:
        """Standing facts about the geometry, to be said once."""
        estimator = self._detector.estimator
        return estimator.space.notes if estimator else []

    @property
    def snapshots_per_window(self) -> int | None:
        """In source samples; None before the first frame, and when the window is the whole."""
        return self._detector.lead_in

    @property
    def snapshots_per_hop(self) -> int | None:
        front_end = self._detector.front_end
        return front_end.hop_samples if front_end and not front_end.endless else None

    def view(self) -> dict[str, Any] | None:
        """The `view` message for the last window. It costs more than an estimate."""
        estimator, last = self._detector.estimator, self._last
        if estimator is None or last is None:
            return None
        manifold = estimator.space.manifold
        waterfall = _waterfall(estimator.active.space.manifold)
        return {
            "v": ESTIMATE_VERSION,
            "type": "view",
            "stream": last.stream,
            "time_s": last.time_s,
            "end_sample": last.finding.end_sample,
            "positions_m": manifold.geometry.positions_m.tolist(),
            "wavelength_m": manifold.geometry.wavelength_m,
            "azimuth_deg": waterfall.azimuth_limits_deg,
            "spectrum_db": waterfall.row_db(estimator.active.subspace, last.measurements)
            .round(1)
            .tolist(),
        }
