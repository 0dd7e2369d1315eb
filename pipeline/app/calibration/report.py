"""What was learned at one frequency, in words."""

import math

import numpy as np

from pipeline.calibration.coverage import coverage_of, uncovered
from pipeline.calibration.learning import Learned, looks_reversed
from pipeline.calibration.models import COUPLING, GAINS, IDEAL, PATTERN
from pipeline.calibration.signatures import Signatures
from pipeline.model.places import AZIMUTH

MODEL_NAMES = {
    IDEAL: "uncalibrated",
    GAINS: "gains",
    COUPLING: "coupling matrix",
    PATTERN: "matrix and pattern",
}

_POOR = 0.2  # of the signature: more than an uncalibrated array of matched parts is off by


def report(signatures: Signatures, learned: Learned, names: list[str]) -> str:
    used = signatures[learned.rows]
    count = f"{len(used)} of {len(signatures)}" if len(used) < len(signatures) else len(used)
    lines = [
        f"At {signatures.frequency_hz:.9g} Hz, from {count} places. RMS error at places left out:",
        f"  {'model':<20}{'azimuth':>9}{'response':>10}",
    ]
    for model, errors in learned.errors.items():
        mark = "  <- chosen" if model == learned.model else ""
        lines.append(f"  {MODEL_NAMES[model]:<20}{errors.rms_deg:>8.2f}°{errors.rms:>10.1%}{mark}")
    lines.append(_coverage(used))
    lines += [f"warning: {warning}" for warning in _warnings(signatures, learned, names)]
    return "\n".join(lines)


def _coverage(used: Signatures) -> str:
    coverage = coverage_of(used.places)
    low, high = coverage.elevations_deg
    heights = f"elevation {low:z.0f}°" + (f" to {high:z.0f}°" if high - low >= 1 else " only")
    if gaps := [f"{start:z.0f}° to {end:z.0f}°" for start, end in uncovered(coverage)]:
        return (
            f"Uncovered azimuths, counter-clockwise: {', '.join(gaps)}. Error bars widen there. "
            f"Measured at {heights}."
        )
    return f"No sector of azimuth is uncovered. Measured at {heights}."


def _warnings(signatures: Signatures, learned: Learned, names: list[str]) -> list[str]:
    warnings = []
    for outlier in learned.outliers:
        name, said = names[outlier.row], math.degrees(signatures.places[outlier.row, AZIMUTH])
        if outlier.azimuth_deg is None:
            warnings.append(
                f"{name}, at {said:zg}°, fits much worse than the other places, and no other "
                "azimuth explains it. It was kept. Look for an echo or a second source there."
            )
        else:
            warnings.append(
                f"{name} looks mislabelled: it says {said:zg}°, and the other places put it at "
                f"{outlier.azimuth_deg:z.1f}°. It was left out."
            )
    errors = learned.errors[learned.model]
    if looks_reversed(signatures):
        warnings.append(
            "The directions seem reversed, and the calibration will repeat that. Azimuth runs "
            "counter-clockwise, unlike a compass. Check it, the order of the antennas, and "
            "whether --conjugate is needed."
        )
    elif np.median(errors.whole) > _POOR:
        warnings.append(
            "No model predicts the places well, so error bars will be wide. Record more places, "
            "further from anything that reflects. If the receiver restarted or retuned between "
            "them, its phases changed: record them all in one run."
        )
    return warnings
