"""From the options' values to what sources and the worker's step are told. Loads NumPy."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import get_args

import numpy as np

from pipeline.app.command import Values
from pipeline.conditioning.settings import ConditioningSettings
from pipeline.errors import ArraylocError
from pipeline.estimation.settings import EstimatorSettings
from pipeline.model.calibration import Calibration
from pipeline.model.layout import Layout
from pipeline.parsing.calibration_file import read_calibration
from pipeline.parsing.geometry_files import load_layout
from pipeline.step.frame import Source
from pipeline.step.settings import Mode, StepSettings
from pipeline.tracking.settings import TrackerSettings
from sources import open_source
from sources.options import SourceOptions
from sources.position import with_pose


def source_options(values: Values) -> SourceOptions:
    return SourceOptions(
        datatype=values.datatype,
        variable=values.variable,
        axes=values.axes,
        snapshots=values.snapshots,
        channel_count=values.channel_count,
        chosen_channels=values.channels,
        layout=layout_of(values),
        carrier_hz=values.frequency,
        rate_hz=values.rate,
        wave_speed_m_s=values.wave_speed,
    )


def open_posed(names: Sequence[str], values: Values, compact: bool = False) -> Source:
    source = open_source(names, replace(source_options(values), compact=compact))
    return with_pose(source, values.position, values.heading, values.gps)


def step_settings(values: Values) -> StepSettings:
    tunings: tuple[float, ...] = values.tune or ()
    return StepSettings(
        layout=layout_of(values),
        carrier_hz=values.frequency,
        rate_hz=values.rate,
        wave_speed_m_s=values.wave_speed,
        window=values.window,
        hop=values.hop,
        mode=_mode(values),
        resolution_hz=values.resolution,
        signals=bool(values.signals),
        conditioning=ConditioningSettings(
            channels=values.channels,
            calibration=calibration_of(values),
            conjugate=values.conjugate,
            remove_dc=values.remove_dc,
            tune_hz=tunings[0] if len(tunings) == 1 else None,
            watch_hz=tunings if len(tunings) > 1 else (),
            bandwidth_hz=values.bandwidth,
        ),
        estimator=estimator_settings(values),
        tracker=TrackerSettings(coast_s=values.coast, acceleration_deg_s2=values.acceleration),
    )


def estimator_settings(values: Values) -> EstimatorSettings:
    names = (field.name for field in fields(EstimatorSettings))
    return EstimatorSettings(**{name: getattr(values, name) for name in names})


def _mode(values: Values) -> Mode | None:
    chosen: list[Mode] = [mode for mode in get_args(Mode) if getattr(values, mode)]
    if len(chosen) > 1:
        raise ArraylocError(f"--{chosen[0]} and --{chosen[1]} exclude each other. Give one.")
    return chosen[0] if chosen else None


def calibration_of(values: Values) -> Calibration | None:
    if isinstance(values.calibration, np.ndarray):  # from Python
        return Calibration.of_gains(values.calibration)
    return read_calibration(*values.calibration) if values.calibration else None


def layout_of(values: Values) -> Layout | None:
    return None if values.array is None else load_layout(values.array)
