"""The parts of the pipeline's messages that the page shows.

A sink may follow any publisher, so types and sizes are checked here and trusted afterwards.
"""

from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

from msgspec import Meta, Struct, defstruct

from pipeline import records
from pipeline.fusion import fix
from pipeline.limits import MAX_CHANNELS
from pipeline.model.pose import Pose
from pipeline.records import Finite

MAX_SOURCES = 256
MAX_SPECTRUM_POINTS = 2**16

Point = tuple[float, float, float]
_Levels = Annotated[list[float | None], Meta(min_length=2, max_length=MAX_SPECTRUM_POINTS)]


def _tolerant(record: type, *required: str, **details: Any) -> Any:
    """A struct with the record's fields, of which the page can do without all but `required`."""
    hints = get_type_hints(record, include_extras=True)
    fields = [(k, hint) if k in required else (k, hint | None, None) for k, hint in hints.items()]
    return defstruct(record.__name__, fields, kw_only=True, **details)


class Message(Struct, tag_field="type", kw_only=True):
    stream: Annotated[str, Meta(max_length=1024)]
    run: str | int | None = None


if TYPE_CHECKING:
    Detection = records.Detection
    Track = records.Track
    Truth = records.TruePosition

    class Fix(Message, fix.Fix): ...  # type: ignore[misc]
else:
    Detection = _tolerant(records.Detection, "azimuth_deg")
    Track = _tolerant(records.Track, "id", "azimuth_deg")
    Truth = _tolerant(records.TruePosition, "azimuth_deg")
    _ELLIPSE = "semi_major_m", "semi_minor_m", "orientation_deg"
    Fix = _tolerant(fix.Fix, "id", "time_s", "streams", *_ELLIPSE, bases=(Message,), tag="fix")


class PageEstimate(Message, tag="estimate"):
    tracks: Annotated[list[Track], Meta(max_length=MAX_SOURCES)]
    detections: list[Detection] = []
    pose: Pose | None = None
    utc: str | None = None
    truth: Annotated[list[Truth], Meta(max_length=MAX_SOURCES)] | None = None
    time_s: float | None = None
    warnings: list[str] = []


class Status(Message, tag="status"):
    state: str
    time_s: float | None = None
    input_rate_hz: float | None = None
    estimate_rate_hz: float | None = None
    lag_s: float | None = None
    counters: Annotated[dict[str, int], Meta(max_length=256)] = {}
    warnings: list[str] = []
    notes: list[str] = []


class View(Message, tag="view"):
    positions_m: Annotated[list[Point], Meta(max_length=MAX_CHANNELS)]
    wavelength_m: float
    azimuth_deg: tuple[float, float]
    spectrum_db: _Levels | None = None  # over azimuth
    band_hz: tuple[Finite, Finite] | None = None
    power_db: _Levels | None = None  # over frequency
