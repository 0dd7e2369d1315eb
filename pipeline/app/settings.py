"""From the options' values to what sources and the worker's step are told. Loads NumPy."""

from pipeline.app.calibration_file import read_calibration
from pipeline.app.command import Values
from pipeline.conditioning.settings import ConditioningSettings
from pipeline.estimation.settings import EstimatorSettings
from pipeline.model.layout import Layout
from pipeline.parsing.geometry_files import load_layout
from pipeline.step.settings import StepSettings
from pipeline.tracking.settings import TrackerSettings
from sources.options import SourceOptions


def source_options(values: Values) -> SourceOptions:
    return SourceOptions(
        datatype=values.datatype,
        variable=values.variable,
        channel_count=values.channel_count,
        chosen_channels=values.channels,
        layout=_layout(values),
        carrier_hz=values.frequency,
        rate_hz=values.rate,
        wave_speed_m_s=values.wave_speed,
    )


def step_settings(values: Values) -> StepSettings:
    tracking = {"coast_s": values.coast, "acceleration_deg_s2": values.acceleration}
    return StepSettings(
        layout=_layout(values),
        carrier_hz=values.frequency,
        rate_hz=values.rate,
        wave_speed_m_s=values.wave_speed,
        window=values.window,
        hop=values.hop,
        conditioning=ConditioningSettings(
            channels=values.channels,
            calibration=read_calibration(values.calibration) if values.calibration else None,
            conjugate=values.conjugate,
            remove_dc=values.remove_dc,
            tune_hz=values.tune,
            bandwidth_hz=values.bandwidth,
        ),
        estimator=EstimatorSettings(
            method=values.method,
            refine=values.refine,
            sources=values.sources,
            azimuth_limits=values.azimuth_limits,
            elevation_limits=values.elevation_limits,
            range_limits=values.range_limits,
            far_field=values.far_field,
            forward_backward=values.forward_backward,
            smoothing=values.smoothing,
        ),
        tracker=TrackerSettings(**{k: v for k, v in tracking.items() if v is not None}),
    )


def _layout(values: Values) -> Layout | None:
    return None if values.array is None else load_layout(values.array)
