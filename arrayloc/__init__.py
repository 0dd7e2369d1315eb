"""Locate and track the sources around an antenna array.

    import arrayloc

    samples = arrayloc.simulate("ula:32:0.5wl", 3.5e9, [{"azimuth_deg": 20}], snapshots=200)
    arrayloc.locate(samples, "ula:32:0.5wl", 3.5e9).detections[0].azimuth_deg

`read` opens a recording, `Stream` tracks block by block, and `bound` gives the Cramér-Rao bound.
`subscribe` and `read_log` take the estimates of a running or a finished pipeline, and `fuse`
crosses the bearings in logs into positions.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from arrayloc._imports import check_not_hidden

if TYPE_CHECKING:
    from pipeline.app.api.covariances import locate_covariance
    from pipeline.app.api.locating import locate
    from pipeline.app.api.recording import Recording, read
    from pipeline.app.api.result import Result
    from pipeline.app.api.simulation import bound, simulate
    from pipeline.app.api.stream import Stream
    from pipeline.app.fusing.logs import fuse
    from pipeline.beamforming.signal import Signal
    from pipeline.errors import ArraylocError
    from pipeline.estimation.results import Spectrum
    from pipeline.fusion.fix import Fix
    from pipeline.records import Detection, Estimate, Track
    from sinks.logs import read_log
    from sinks.subscriber import subscribe

__all__ = [
    "ArraylocError",
    "Detection",
    "Estimate",
    "Fix",
    "Recording",
    "Result",
    "Signal",
    "Spectrum",
    "Stream",
    "Track",
    "bound",
    "fuse",
    "locate",
    "locate_covariance",
    "read",
    "read_log",
    "simulate",
    "subscribe",
]

# Loaded on use, so that the command line and a subscriber do without NumPy.
_HOMES = {
    "pipeline.app.api.locating": ("locate",),
    "pipeline.app.api.covariances": ("locate_covariance",),
    "pipeline.app.api.recording": ("Recording", "read"),
    "pipeline.app.api.result": ("Result",),
    "pipeline.app.api.simulation": ("bound", "simulate"),
    "pipeline.app.api.stream": ("Stream",),
    "pipeline.app.fusing.logs": ("fuse",),
    "pipeline.beamforming.signal": ("Signal",),
    "pipeline.errors": ("ArraylocError",),
    "pipeline.estimation.results": ("Spectrum",),
    "pipeline.fusion.fix": ("Fix",),
    "pipeline.records": ("Detection", "Estimate", "Track"),
    "sinks.logs": ("read_log",),
    "sinks.subscriber": ("subscribe",),
}

if sys.argv[:1] != ["-m"]:  # `python -m arrayloc` first takes the user's folder off the path.
    check_not_hidden()


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            check_not_hidden()
            globals()[name] = value = getattr(import_module(module), name)
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
