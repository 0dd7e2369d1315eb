"""The choices that shape the samples."""

from dataclasses import dataclass

from pipeline.model.calibration import Calibration
from pipeline.model.types import Complexes


@dataclass(frozen=True, eq=False)
class ConditioningSettings:
    channels: tuple[int, ...] | None = None
    # Each channel's complex response, to be divided out after any conjugation. Like the array, it
    # describes all of the source's channels or exactly the chosen ones.
    calibration: Calibration | Complexes | None = None
    conjugate: bool = False
    remove_dc: bool | None = None  # None follows the source's advice
    tune_hz: float | None = None
    bandwidth_hz: float | None = None
    watch_hz: tuple[float, ...] = ()  # several channels at once, in place of `tune_hz`

    @property
    def picks_band(self) -> bool:
        return self.tune_hz is not None or self.bandwidth_hz is not None or bool(self.watch_hz)
