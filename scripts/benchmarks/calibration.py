"""What an update costs with a measured response, as a multiple of one without."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from pipeline.conditioning.settings import ConditioningSettings
from pipeline.model.calibration import Calibration
from pipeline.model.layout import parse_preset
from pipeline.model.measured_response import Pattern
from pipeline.model.response import Response
from pipeline.model.types import Complexes
from pipeline.parsing.calibration_file import read_calibration
from pipeline.parsing.quantities import SPEED_OF_LIGHT, Span
from pipeline.step.frame import Frame
from pipeline.step.settings import StepSettings
from pipeline.step.step import Step
from scripts.studies.calibration import CASES, SNAPSHOTS, calibrate_case, record
from scripts.targets import Row, report

_HOP, _WARM_UP, _UPDATES = 1024, 12, 200
_PLACES = np.radians([[-33, 0, 0], [41, 0, 0]])


def cost(name: str, array: str, calibration: Calibration) -> Row:
    """Each estimator gets two sources as its own model has them, so neither fights a misfit."""
    layout, rng = parse_preset(array), np.random.default_rng(0)
    ideal = Response(layout.positions)
    measured = calibration.response(ideal, SPEED_OF_LIGHT)[0]
    settings = StepSettings(
        layout=layout, carrier_hz=SPEED_OF_LIGHT, window=Span(SNAPSHOTS), hop=Span(_HOP)
    )
    calibrated = replace(settings, conditioning=ConditioningSettings(calibration=calibration))
    contenders = [
        (Step(settings, "ideal"), ideal.steering(_PLACES, SPEED_OF_LIGHT)),
        (Step(calibrated, "real"), measured.steering(_PLACES, SPEED_OF_LIGHT) * calibration.gains),
    ]
    times = np.empty((_WARM_UP + _UPDATES, 2))
    for turn, index in np.ndindex(times.shape):
        step, responses = contenders[index]
        frame = Frame(record(rng, responses)[:_HOP], turn * _HOP, rate_hz=1e6)
        began = time.process_time()
        step.process(frame)
        times[turn, index] = time.process_time() - began
    without, with_it = times[_WARM_UP:].mean(axis=0)
    said = f"{with_it * 1e3:.2f} ms against {without * 1e3:.2f} ms: {with_it / without:.2f} ×"
    return Row(name, said, "2 ×", bool(with_it <= 2 * without))


def synthetic(array: str, points: int, frequencies: int) -> Calibration:
    rng, positions_m = np.random.default_rng(0), parse_preset(array).positions
    size = len(positions_m)
    scatter: Complexes = rng.normal(size=(size, 2 * (size + points))).view(complex)
    weights = np.eye(size, size + points) + 0.1 * scatter / np.sqrt(size + points)
    auxiliary_m = positions_m[rng.integers(size, size=points)]
    auxiliary_m = auxiliary_m + rng.normal(size=(points, 3)) * [0.7, 0.7, 0]
    patterns = tuple(
        Pattern(SPEED_OF_LIGHT * (0.99 + 0.02 * k), np.ones(size, complex), weights, auxiliary_m)
        for k in range(frequencies)
    )
    return Calibration(np.ones(size, complex), patterns, positions_m)


def rows(folder: Path) -> Iterator[Row]:
    for case in CASES[:3]:
        calibration = read_calibration(calibrate_case(np.random.default_rng(0), folder, case))
        yield cost(f"{case.antennas}, {case.places} places", case.array, calibration)
    for array, points, frequencies in (
        ("uca:5:0.34", 100, 2),
        ("uca:5:0.34", 400, 1),
        ("ula:64:0.5", 0, 1),
        ("ula:64:0.5", 400, 1),
    ):
        name = f"{array}, {points} auxiliary points" + ", interpolated" * (frequencies > 1)
        yield cost(name, array, synthetic(array, points, frequencies))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        report(rows(Path(scratch)))
