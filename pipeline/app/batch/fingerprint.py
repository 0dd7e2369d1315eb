"""A digest of the options that decide what `batch` writes.

Ledgers store it, so the document it digests is a stored format: the places below never change,
whatever the code calls things. An option at its default is left out, and one that has no place
here goes under its own name, so that a release with more options agrees with an earlier one.
"""

import hashlib
import json
from typing import Any

import numpy as np

from pipeline.app.command import Values
from pipeline.app.options import BATCH_OPTIONS, OPTIONS
from pipeline.app.settings import calibration_of, layout_of
from pipeline.model.calibration import Calibration
from pipeline.model.layout import Layout
from pipeline.parsing.quantities import Span

_AS_NAMED = (
    *("method", "refine", "sources", "azimuth_limits", "elevation_limits", "range_limits"),
    *("far_field", "forward_backward", "smoothing"),
)
_PLACES = {
    "array": ("options.layout", "settings.layout"),
    "frequency": ("options.carrier_hz", "settings.carrier_hz"),
    "rate": ("options.rate_hz", "settings.rate_hz"),
    "wave_speed": ("options.wave_speed_m_s", "settings.wave_speed_m_s"),
    "channels": ("options.chosen_channels", "settings.conditioning.channels"),
    "datatype": ("options.datatype",),
    "channel_count": ("options.channel_count",),
    "variable": ("options.variable",),
    "duration": ("duration_s",),
    "window": ("settings.window",),
    "hop": ("settings.hop",),
    "tune": ("settings.conditioning.tune_hz",),
    "bandwidth": ("settings.conditioning.bandwidth_hz",),
    "calibration": ("settings.conditioning.calibration",),
    "conjugate": ("settings.conditioning.conjugate",),
    "remove_dc": ("settings.conditioning.remove_dc",),
    "coast": ("settings.tracker.coast_s",),
    "acceleration": ("settings.tracker.acceleration_deg_s2",),
    **{key: (f"settings.estimator.{key}",) for key in _AS_NAMED},
}


def fingerprint(values: Values) -> str:
    document: dict[str, Any] = {
        "options": {},
        "settings": {"conditioning": {}, "estimator": {}, "tracker": {}},
    }
    given = vars(values) | {"array": layout_of(values), "calibration": calibration_of(values)}
    if values.tune and len(values.tune) == 1:
        given["tune"] = values.tune[0]
    for option in map(OPTIONS.__getitem__, BATCH_OPTIONS):
        value = _plain(given[option.key])
        if value != option.default:
            for place in _PLACES.get(option.key, [option.key]):
                *parents, name = place.split(".")
                section = document
                for parent in parents:
                    section = section[parent]
                section[name] = value
    return hashlib.sha256(json.dumps(document, sort_keys=True, default=repr).encode()).hexdigest()


def _plain(value: Any) -> Any:
    match value:
        case Layout(positions, in_wavelengths):
            return {"positions": _plain(positions)} | _flag("in_wavelengths", in_wavelengths)
        case Span(amount, in_seconds):
            return {"amount": amount} | _flag("in_seconds", in_seconds)
        case Calibration():
            return _plain(value.gains) if value.is_plain else value.digest
        case np.ndarray():
            return str(value.tolist())
    return value


def _flag(name: str, is_set: bool) -> dict[str, bool]:
    return {name: True} if is_set else {}
