"""A constant-velocity Kalman filter in one coordinate, which learns its own process noise."""

import math

# Process noise is stated as a tracking index, sqrt(q T³ / R) for a window T and a measurement
# variance R. It has no unit, so the same figures serve microseconds and minutes.
_FIRST_INDEX = 0.05
_LEAST_INDEX = 0.002
_DRIFT_MEMORY_WINDOWS = 3.0
_LEARNING_RATE = 0.5
_STEEPEST_LEARNING = 12.0
_JUMP_SIGMAS = 4.0
_LAG_SIGMAS = 2.0
_SURE_RATE_SIGMAS = 3.0
# A stray measurement with this many times the filter's variance is an outlier, not a manoeuvre.
_VAGUEST_JUMP = 50.0


class Axis:
    """The rate along one coordinate and the covariance of (position, rate).

    The caller keeps the position: both steps return how far to move it. The variance is infinite
    until the coordinate is first measured. At this size plain floats are faster than NumPy.
    """

    __slots__ = (
        "_drift",
        "_noise",
        "cross",
        "measured_variance",
        "rate",
        "rate_variance",
        "variance",
    )

    def __init__(self) -> None:
        self.rate = self.cross = self.rate_variance = 0.0
        self.variance = self.measured_variance = math.inf
        self._noise = self._drift = 0.0

    def start(self, variance: float, rate_std: float, window_s: float) -> None:
        self.variance = self.measured_variance = variance
        self.rate = self.cross = 0.0
        self.rate_variance = rate_std * rate_std
        self._noise = _FIRST_INDEX**2 * variance / window_s**3

    def predict(self, elapsed_s: float, extra_noise: float) -> float:
        """P ← F P Fᵀ + Q, for white acceleration of density q."""
        kick = (self._noise + extra_noise) * elapsed_s
        spread = self.rate_variance * elapsed_s
        self.variance += elapsed_s * (2 * self.cross + spread + kick * elapsed_s / 3)
        self.cross += spread + kick * elapsed_s / 2
        self.rate_variance += kick
        return self.rate * elapsed_s

    def update(self, residual: float, variance: float, fresh: float, window_s: float) -> float:
        """Take in a measurement, of whose window only the share `fresh` has not been used yet.

        Dividing its variance by that share counts each snapshot once, however windows overlap.
        """
        self.measured_variance = variance
        noise = variance / fresh
        squared = residual * residual
        has_lagged = self._drift * math.copysign(1, residual) > _LAG_SIGMAS * math.sqrt(fresh)
        self._learn(residual / math.sqrt(self.variance + noise), fresh, window_s)
        is_sharp = variance < _VAGUEST_JUMP * self.variance
        if is_sharp and squared > _JUMP_SIGMAS**2 * (self.variance + variance):
            # Too sudden to learn from, so what was known of the position is void. The rate is
            # void only if the filter was already falling behind, which a lone outlier is not.
            self.variance += squared
            if has_lagged:
                self.cross += squared / window_s
                self.rate_variance += 4 * squared / window_s**2

        total = self.variance + noise
        gain, rate_gain = self.variance / total, self.cross / total
        self.rate += rate_gain * residual
        # The usual P - K S Kᵀ, arranged so that rounding cannot make a variance negative.
        unexplained = max(self.rate_variance - self.cross * self.cross / self.variance, 0.0)
        self.rate_variance = unexplained + rate_gain * noise * self.cross / self.variance
        self.variance, self.cross = gain * noise, rate_gain * noise
        return gain * residual

    def _learn(self, innovation: float, fresh: float, window_s: float) -> None:
        """Steer q so that the running mean of the normalised innovations has unit variance.

        A filter that lags leaves them all on one side, and one that chases noise cancels them.
        """
        weight = fresh / _DRIFT_MEMORY_WINDOWS
        self._drift += math.sqrt(weight * (2 - weight)) * innovation - weight * self._drift
        excess = min(self._drift * self._drift - 1, _STEEPEST_LEARNING)
        self._noise = max(
            self._noise * math.exp(_LEARNING_RATE * weight * excess),
            _LEAST_INDEX**2 * self.measured_variance / window_s**3,
        )

    def drop_doubtful_rate(self) -> None:
        """Most sources stand still, so a rate within its own error is not worth extrapolating."""
        if abs(self.rate) < _SURE_RATE_SIGMAS * math.sqrt(self.rate_variance):
            self.rate = 0.0


def turn(first: Axis, second: Axis, angle: float) -> None:
    """Restate two perpendicular axes in a frame turned by `angle` from the first to the second."""
    cos, sin = math.cos(angle), math.sin(angle)
    first.rate, second.rate = (
        cos * first.rate + sin * second.rate,
        cos * second.rate - sin * first.rate,
    )
    first.variance, second.variance = blend(first.variance, second.variance, sin)
    first.cross, second.cross = blend(first.cross, second.cross, sin)
    first.rate_variance, second.rate_variance = blend(
        first.rate_variance, second.rate_variance, sin
    )


def blend(first: float, second: float, sin_angle: float) -> tuple[float, float]:
    """The variances along two perpendicular axes, once the axes are turned."""
    if first + second == math.inf:
        return first, second
    moved = sin_angle * sin_angle
    return (1 - moved) * first + moved * second, (1 - moved) * second + moved * first
