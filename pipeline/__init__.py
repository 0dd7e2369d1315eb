"""The pipeline from samples to tracks. Programs use it through `import arrayloc`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.errors import ArraylocError

if TYPE_CHECKING:
    from pipeline.app.api.covariances import locate_covariance
    from pipeline.app.api.locating import locate
    from pipeline.app.api.result import Result
    from pipeline.estimation.results import Spectrum
    from pipeline.records import Detection

__all__ = ["ArraylocError", "Detection", "Result", "Spectrum", "locate", "locate_covariance"]


def __getattr__(name: str) -> Any:
    """The first release had these names here."""
    if name in __all__:
        return getattr(import_module("arrayloc"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
