"""A source's motion: its direction on the sphere, and its inverse range.

Direction is filtered along two axes that touch the sphere where the source is, *across* (toward
rising azimuth) and *up*, and that travel with it. So ±180° and the zenith are ordinary places.
"""

import math
from typing import NamedTuple

from pipeline.estimation.results import Measurement
from pipeline.tracking.axis import Axis, blend, turn

Triple = tuple[float, float, float]

_FIRST_RATE_STD = math.radians(2)  # per window
_POWER_MEMORY_WINDOWS = 4.0
# Unseen, a moving source may change its rate by this share in a second.
_RATE_CHANGE_PER_S = 0.25
_CURVING_SHARE = 0.25
# Noise-free input has error bars of zero, which would leave nothing to divide by.
_LEAST_VARIANCE = 1e-24


class Sighting:
    """A measurement in plain floats, with its variances across, up and in inverse range."""

    __slots__ = (
        "azimuth",
        "cos_elevation",
        "curved",
        "elevation",
        "inverse_range",
        "lasting_variances",
        "power",
        "sin_elevation",
        "variances",
    )

    def __init__(self, measurement: Measurement) -> None:
        self.azimuth, self.elevation, self.inverse_range = measurement.place.tolist()
        azimuth, elevation, inverse_range = measurement.covariance.diagonal().tolist()
        self.cos_elevation, self.sin_elevation = math.cos(self.elevation), math.sin(self.elevation)
        self.variances = (
            azimuth * self.cos_elevation**2 + _LEAST_VARIANCE,
            elevation + _LEAST_VARIANCE,
            inverse_range + _LEAST_VARIANCE,
        )
        azimuth, elevation, inverse_range = measurement.lasting_variances
        self.lasting_variances = azimuth * self.cos_elevation**2, elevation, inverse_range
        self.curved = measurement.curved
        self.power = None if measurement.snr_db is None else 10 ** (measurement.snr_db / 10)

    def has_bearing(self) -> bool:
        across, up, radial = self.variances
        known = self.azimuth + self.elevation + self.inverse_range
        return min(across, up) < math.inf and math.isfinite(known) and across + up + radial > 0


class Innovation(NamedTuple):
    """A sighting less a prediction, and the sighting's variances, along the filter's axes."""

    residuals: Triple
    variances: Triple


class Filter:
    def __init__(self, sighting: Sighting, window_s: float) -> None:
        self.azimuth, self.elevation = sighting.azimuth, sighting.elevation
        self.inverse_range = sighting.inverse_range
        self.power = sighting.power
        self.axes = self.across, self.up, self.radial = Axis(), Axis(), Axis()
        self._windows_seen = 0.0
        self.update(sighting, Innovation((0.0, 0.0, 0.0), sighting.variances), 1.0, window_s)

    def scales(self) -> Triple:
        """Along each axis, a step as large as one that would turn the source a radian.

        Inverse range changes in proportion to itself, which would let no source leave the far
        field. The floor is the curvature that the array sees as clearly as part of that turn.
        """
        ratio = self.radial.measured_variance / self.across.measured_variance
        floor = _CURVING_SHARE * math.sqrt(ratio) if ratio < math.inf else 0.0
        return 1.0, 1.0, abs(self.inverse_range) + floor

    def speed(self) -> float:
        """Radians a second, with a relative change in range counted like a turn."""
        closing = self.radial.rate / (abs(self.inverse_range) + 4 * math.sqrt(self.radial.variance))
        return math.hypot(self.across.rate, self.up.rate, closing)

    def predict(self, elapsed_s: float, extra_noise: float = 0.0) -> None:
        self._move(
            self.across.predict(elapsed_s, extra_noise),
            self.up.predict(elapsed_s, extra_noise),
            self.radial.predict(elapsed_s, extra_noise * self.inverse_range**2),
        )

    def coast(self, elapsed_s: float, acceleration: float) -> None:
        """Predict, allowing for manoeuvres that there is no detection to learn from."""
        self.predict(elapsed_s, (acceleration + _RATE_CHANGE_PER_S * self.speed()) ** 2)

    def innovation(self, sighting: Sighting) -> Innovation:
        gap = math.remainder(sighting.azimuth - self.azimuth, math.tau)
        radial = sighting.inverse_range - self.inverse_range
        if self.up.variance == math.inf:
            return Innovation(
                (gap * math.cos(self.elevation), sighting.elevation - self.elevation, radial),
                sighting.variances,
            )
        cos, sin = math.cos(self.elevation), math.sin(self.elevation)
        ahead = sighting.cos_elevation * math.cos(gap)
        across = sighting.cos_elevation * math.sin(gap)
        up = sighting.sin_elevation * cos - ahead * sin
        chord = math.hypot(across, up)
        arc = math.atan2(chord, sighting.sin_elevation * sin + ahead * cos)
        residuals = (
            (across * arc / chord, up * arc / chord, radial) if chord else (arc, 0.0, radial)
        )
        across_variance, up_variance, radial_variance = sighting.variances
        turned = blend(across_variance, up_variance, math.sin(gap) * sin)
        return Innovation(residuals, (*turned, radial_variance))

    def update(
        self, sighting: Sighting, innovation: Innovation, fresh: float, window_s: float
    ) -> None:
        self.latest = sighting
        faded = self._follow_power(sighting.power, fresh)
        shifts = []
        for axis, residual, variance in zip(self.axes, *innovation, strict=True):
            if variance == math.inf:
                residual = 0.0
            elif axis.variance == math.inf:
                scale = (
                    abs(sighting.inverse_range) + math.sqrt(variance) if axis is self.radial else 1
                )
                axis.start(variance, scale * _FIRST_RATE_STD / window_s, window_s)
            else:
                # A detection weaker than usual may be a burst that fills part of the window, and
                # so tells of another moment than the centre; or it may be noise.
                variance += faded * faded * ((axis.rate * window_s) ** 2 + 4 * axis.variance)
                residual = axis.update(residual, variance, fresh, window_s)
            shifts.append(residual)
        self._move(*shifts)

    def _follow_power(self, power: float | None, fresh: float) -> float:
        """Update the running mean in dB, and return the share of it that this sighting lacks."""
        self._windows_seen = min(self._windows_seen + fresh, _POWER_MEMORY_WINDOWS)
        if not (power and self.power):
            self.power = power or self.power
            return 0.0
        faded = max(1 - power / self.power, 0.0)
        self.power *= (power / self.power) ** (fresh / self._windows_seen)
        return faded

    def _move(self, across: float, up: float, radial: float) -> None:
        """Go along a great circle, and take the axes along."""
        self.inverse_range += radial
        cos, sin = math.cos(self.elevation), math.sin(self.elevation)
        if math.inf in (self.across.variance, self.up.variance):
            self.azimuth = math.remainder(self.azimuth + across / cos, math.tau)
            self.elevation += up
        elif arc := math.hypot(across, up):
            cos_arc, sinc_arc = math.cos(arc), math.sin(arc) / arc
            ahead, aside = cos_arc * cos - sinc_arc * up * sin, sinc_arc * across
            swing = math.atan2(aside, ahead)
            self.azimuth = math.remainder(self.azimuth + swing, math.tau)
            elevation = math.atan2(cos_arc * sin + sinc_arc * up * cos, math.hypot(ahead, aside))
            # Napier's analogy gives the turn of "up" between the ends of the arc.
            lean = math.sin((elevation + self.elevation) / 2) / math.cos(
                (elevation - self.elevation) / 2
            )
            turn(self.across, self.up, 2 * math.atan(lean * math.tan(swing / 2)))
            self.elevation = elevation
