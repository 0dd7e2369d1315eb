"""Locate the sources around an antenna array.

from pipeline import locate

result = locate(samples, "ula:64:0.5wl", 3.5e9)
result.detections[0].azimuth_deg
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.errors import ArraylocError

if TYPE_CHECKING:
    from pipeline.api import Detection, Result, Spectrum, locate, locate_covariance

__all__ = ["ArraylocError", "Detection", "Result", "Spectrum", "locate", "locate_covariance"]


def __getattr__(name: str) -> Any:
    # Loaded on use, so that `arrayloc --help` and the sink processes do without NumPy.
    if name in __all__:
        return getattr(import_module("pipeline.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
