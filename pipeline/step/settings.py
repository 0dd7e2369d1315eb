"""Everything the worker's step needs to be told."""

from dataclasses import dataclass, field
from typing import Literal

from pipeline.conditioning.settings import ConditioningSettings
from pipeline.estimation.settings import EstimatorSettings
from pipeline.model.layout import Layout
from pipeline.parsing.quantities import Span
from pipeline.tracking.settings import TrackerSettings

Mode = Literal["scan", "wideband", "narrowband"]


@dataclass(frozen=True)
class StepSettings:
    """The first four override what frames declare."""

    layout: Layout | None = None
    carrier_hz: float | None = None
    rate_hz: float | None = None
    wave_speed_m_s: float | None = None
    window: Span | Literal["all"] | None = None  # by default 4096 snapshots, or 40 ms if longer
    hop: Span | None = None  # by default a quarter of the window
    mode: Mode | None = None  # by default the samples decide
    resolution_hz: float | None = None  # the filter bank's bin
    signals: bool = False  # form each track's own signal
    conditioning: ConditioningSettings = field(default_factory=ConditioningSettings)
    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)
    tracker: TrackerSettings = field(default_factory=TrackerSettings)
