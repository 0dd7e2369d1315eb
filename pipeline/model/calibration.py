"""What is known of an array's channels and antennas, from one or several calibrations."""

import bisect
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import ArraylocError
from pipeline.model.measured_response import MeasuredResponse, Pattern
from pipeline.model.response import Response
from pipeline.model.types import Complexes, Indices, Reals

# An antenna this far from where it was is up to 4° or 36° out of phase.
MOVED_WAVELENGTHS, _ANOTHER_ARRAY_WAVELENGTHS = 0.01, 0.1
# A dipole's coupling, or the echo of a mast a wavelength away, changes wholly over this share of
# the frequency. A warning comes at a tenth of that.
_ANTENNA_BANDWIDTH, _DETUNED = 0.2, 0.1


@dataclass(frozen=True, eq=False)
class Calibration:
    """Everything has one row for each of the source's channels; NaN for one not measured."""

    gains: Complexes  # to divide out of the samples
    patterns: tuple[Pattern, ...] = ()  # what is left after that, in rising frequency
    positions_m: Reals | None = None  # of the array that was measured
    frequencies_hz: tuple[float, ...] = ()  # at which plain gains were measured
    includes_receiver: bool = True  # False for a response of the antennas alone
    remarks: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.gains)

    @classmethod
    def of_gains(cls, gains: ArrayLike) -> "Calibration":
        return cls(np.array(gains, complex).ravel())

    @property
    def is_plain(self) -> bool:
        """Whether the results depend on nothing but `gains`."""
        return not self.patterns

    @property
    def digest(self) -> str:
        """Of the numbers that results depend on. Ledgers store it, so its recipe is fixed."""
        parts: list[ArrayLike] = [self.gains]
        for pattern in self.patterns:
            parts += [pattern.frequency_hz, pattern.gains, pattern.auxiliary_m]
            parts += [] if pattern.weights is None else [pattern.weights]
            if error := pattern.error:
                parts += [(size.misfit, *size.shifts) for size in (error.within, error.beyond)]
                parts += [error.coverage.sectors_deg, error.coverage.elevations_deg]
                parts += [error.reach_deg]
                if error.reach_per_m < math.inf:
                    parts += [error.coverage.inverse_ranges_per_m, error.reach_per_m]
        # Rounded, since the last bits of a sine differ between machines.
        data = (np.asarray(part, complex).astype("<c8").tobytes() for part in parts)
        return hashlib.sha256(b"".join(data)).hexdigest()

    def of_channels(self, rows: Indices) -> "Calibration":
        """Just these channels, in this order."""
        if self.positions_m is None:
            return replace(self, gains=self.gains[rows])
        # An antenna that was not measured has no weight, so any finite position will do.
        known_m = np.nan_to_num(self.positions_m)
        patterns = tuple(pattern.subarray(rows, known_m) for pattern in self.patterns)
        return replace(
            self, gains=self.gains[rows], patterns=patterns, positions_m=self.positions_m[rows]
        )

    def response(self, ideal: Response, frequency_hz: float) -> tuple[Response, tuple[str, ...]]:
        """The response to samples that have had `gains` divided out, and any warnings.

        A measured response for another array or band is refused. Plain gains only draw a warning,
        as those of a receiver can hold for any antennas.
        """
        doubts = [self._array_doubt(ideal, ideal.wave_speed_m_s / frequency_hz)]
        for measured_hz in self.frequencies_hz:
            if _detuning([measured_hz], frequency_hz) > _DETUNED:
                doubts.append(_off_frequency(measured_hz, frequency_hz))
        response = ideal
        if self.patterns:
            nearest = min(self.patterns, key=lambda each: abs(each.frequency_hz - frequency_hz))
            detuning = _detuning([each.frequency_hz for each in self.patterns], frequency_hz)
            if detuning > 1:
                raise ArraylocError(_off_frequency(nearest.frequency_hz, frequency_hz))
            if detuning > _DETUNED:
                doubts.append(_off_frequency(nearest.frequency_hz, frequency_hz))
            error = nearest.error and nearest.error.worsened(detuning)
            response = MeasuredResponse(
                ideal.positions_m, ideal.wave_speed_m_s, ideal.wave, error, self.patterns
            )
        return response, (*self.remarks, *filter(None, dict.fromkeys(doubts)))

    def _array_doubt(self, ideal: Response, wavelength_m: float) -> str | None:
        if self.positions_m is None:
            return None
        cure = "Give the --array that it was made with, or calibrate again."
        if len(ideal) != len(self):
            raise ArraylocError(
                f"The calibration is for {len(self)} antennas, not {len(ideal)}. {cure}"
            )
        moved_m = float(np.linalg.norm(ideal.positions_m - self.positions_m, axis=1).max())
        doubt = (
            f"The calibration is for another array: an antenna lies {moved_m:.3g} m "
            f"({moved_m / wavelength_m:.2g} wavelengths) from where it was measured. {cure}"
        )
        if moved_m > _ANOTHER_ARRAY_WAVELENGTHS * wavelength_m and self.patterns:
            raise ArraylocError(doubt)
        return doubt if moved_m > MOVED_WAVELENGTHS * wavelength_m else None


def _detuning(measured_hz: list[float], frequency_hz: float) -> float:
    """About what share of a calibration no longer holds at this frequency.

    Beyond the measured ones it grows with the distance. Between two it is the remainder of a
    linear interpolation: half the product of the distances.
    """
    above = bisect.bisect(measured_hz, frequency_hz)
    neighbours = measured_hz[max(above - 1, 0) : above + 1]
    distances = [abs(frequency_hz / each - 1) / _ANTENNA_BANDWIDTH for each in neighbours]
    return math.prod(distances) / len(distances)


def _off_frequency(measured_hz: float, frequency_hz: float) -> str:
    return (
        f"The calibration was measured at {measured_hz:.9g} Hz, "
        f"{abs(frequency_hz / measured_hz - 1):.0%} from the {frequency_hz:.9g} Hz in use. "
        "Angles will suffer. Calibrate at this frequency."
    )


def combined(calibrations: Sequence[Calibration]) -> Calibration:
    """One after the other, as a receiver follows its antennas: the gains multiply."""
    antennas = [each for each in calibrations if each.patterns]
    if len(antennas) > 1:
        raise ArraylocError(
            "Two of the calibrations hold an antenna response. Give one, with or without a "
            "splitter calibration of the receiver."
        )
    if len(sizes := sorted({len(each) for each in calibrations})) > 1:
        raise ArraylocError(
            f"The calibrations are for {sizes[0]} and for {sizes[-1]} channels. Give those of "
            "one receiver."
        )
    located = [each for each in calibrations if each.positions_m is not None]
    main = (*antennas, *located, *calibrations)[0]
    remarks = [remark for each in calibrations for remark in each.remarks]
    if len(calibrations) > 1 and main.positions_m is not None and main.includes_receiver:
        remarks.append(
            "The antennas were calibrated without a splitter calibration, so their file already "
            "holds the receiver's phases of that day. Unless those were all equal, they now count "
            "twice: calibrate the antennas again with --calibration SPLITTER.toml."
        )
    return replace(
        main,
        gains=np.prod([each.gains for each in calibrations], axis=0),
        frequencies_hz=tuple(f for each in calibrations for f in each.frequencies_hz),
        includes_receiver=any(each.includes_receiver for each in calibrations),
        remarks=tuple(remarks),
    )
