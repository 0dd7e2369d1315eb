"""The shape of an array at one wavelength, and the structure that methods can exploit."""

from functools import cached_property

import numpy as np

from pipeline.errors import ArraylocError
from pipeline.model.response import Response
from pipeline.model.types import Indices, Reals

# An axis resolves nothing if the elements spread along it by less than both of these.
_THIN_WAVELENGTHS = 1 / 30
_THIN_FRACTION = 0.05
# Positions typed with few digits still count as regular.
_REGULAR_WAVELENGTHS = 0.005


class Geometry:
    def __init__(self, positions_m: Reals, wavelength_m: float) -> None:
        self.positions_m = positions_m
        self.wavelength_m = wavelength_m
        self.wavenumber = 2 * np.pi / wavelength_m
        self.centre_m = positions_m.mean(axis=0)
        self.offsets_m = positions_m - self.centre_m
        self.aperture_m = 2 * float(np.linalg.norm(self.offsets_m, axis=1).max())
        if not 1e-6 < self.aperture_m / wavelength_m < 1e6:
            raise ArraylocError(
                f"The array spans {self.aperture_m:.3g} m at a wavelength of {wavelength_m:.3g} m, "
                "too small or large to see direction. Check --array, --frequency and --wave-speed."
            )
        variances, axes = np.linalg.eigh(self.offsets_m.T @ self.offsets_m / len(self))
        self.spreads_m = np.sqrt(np.maximum(variances[::-1], 0))
        self.axes = axes.T[::-1]  # rows, widest first
        thin = min(_THIN_WAVELENGTHS * wavelength_m, _THIN_FRACTION * self.spreads_m[0])
        self.dimensions = int(np.sum(self.spreads_m > thin))

    @classmethod
    def of(cls, response: Response, frequency_hz: float) -> "Geometry":
        return cls(response.positions_m, response.wave_speed_m_s / frequency_hz)

    def __len__(self) -> int:
        return len(self.positions_m)

    @property
    def is_centred(self) -> bool:
        return bool(np.linalg.norm(self.centre_m) < 1e-3 * self.aperture_m)

    @cached_property
    def is_uniform_line(self) -> bool:
        along = np.sort(self.offsets_m @ self.axes[0])
        error = np.abs(along - np.linspace(along[0], along[-1], len(self))).max()
        return self.dimensions == 1 and bool(error < self._tolerance_m)

    @cached_property
    def opposites(self) -> Indices | None:
        """For each element, the one opposite it through the centre; None if any lacks one."""
        gaps = np.linalg.norm(self.offsets_m[:, None] + self.offsets_m, axis=2)
        return gaps.argmin(axis=1) if gaps.min(axis=1).max() < 2 * self._tolerance_m else None

    @property
    def _tolerance_m(self) -> float:
        return min(_REGULAR_WAVELENGTHS * self.wavelength_m, 0.05 * self.aperture_m / len(self))
