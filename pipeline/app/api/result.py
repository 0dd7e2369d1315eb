"""What `locate` returns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from pipeline.beamforming.signal import Signal
from pipeline.errors import import_extra
from pipeline.estimation.results import Measurement, Spectrum
from pipeline.model.pose import Pose
from pipeline.model.types import Reals
from pipeline.records import Detection
from pipeline.step.reporter import with_bearing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Analysis = tuple[Spectrum, Reals]  # a method's spectrum, and the covariance's eigenvalues


@dataclass(frozen=True, eq=False)
class Result:
    """What one window holds. No detections is an ordinary result."""

    detections: tuple[Detection, ...]  # strongest first
    warnings: tuple[str, ...]  # faults in the data, then what the geometry cannot tell apart
    _analyse: Callable[[], Analysis | None] = field(repr=False)
    signals: tuple[Signal, ...] = field(default=(), repr=False)  # each detection's, if asked for

    @cached_property
    def _analysis(self) -> Analysis | tuple[None, None]:
        return self._analyse() or (None, None)

    @property
    def spectrum(self) -> Spectrum | None:
        """The method's spectrum, computed when first asked for. None for a scan, or all zeros."""
        return self._analysis[0]

    @property
    def eigenvalues(self) -> Reals | None:
        """Of the covariance, falling. None for a scan, or all zeros."""
        return self._analysis[1]

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the spectrum and the detections, on a new pyplot figure unless given `axes`."""
        import_extra("matplotlib", "plot", "Result.plot")
        from sinks.plots.spectrum import plot_spectrum

        return plot_spectrum(self.spectrum, self.detections, axes)


def detections_of(measurements: Iterable[Measurement], pose: Pose | None) -> tuple[Detection, ...]:
    return tuple(with_bearing(measurement.detection(), pose) for measurement in measurements)
