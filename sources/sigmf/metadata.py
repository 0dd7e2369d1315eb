"""The SigMF fields that arrayloc uses, with their types. All others are ignored."""

from datetime import UTC, datetime
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct, field

from pipeline.errors import ArraylocError
from pipeline.model.types import Reals
from pipeline.parsing.text import check_text_size, decode, parse_json
from sources.files.byte_ranges import ByteRange

META, DATA, COLLECTION, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf"

# Our own extension. A reader refuses another major version.
EXTENSION_NAME, EXTENSION_VERSION = "arrayloc", "1.1.0"
# These describe a recording without changing what its samples mean, or are understood here.
_KNOWN_EXTENSIONS = {EXTENSION_NAME, "spatial", "krakensdr", "antenna", "capture_details", "signal"}

# The global keys that stay true of a copy of the samples.
_CREDITS = ("core:author", "core:description", "core:license", "core:hw", "antenna:")

_Index = Annotated[int, Meta(ge=0, le=2**62)]
_Finite = Annotated[float, Meta(gt=-1e300, lt=1e300)]
_Positive = Annotated[float, Meta(gt=0, lt=1e300)]


class Point(Struct):
    point: tuple[_Finite, _Finite, _Finite] | None = None


Geometry = list[Point | tuple[_Finite, _Finite, _Finite]]


class Extension(Struct):
    name: str
    version: str = ""
    optional: bool = True


class Global(Struct, omit_defaults=True):
    datatype: str = field(name="core:datatype")
    version: Any = field(name="core:version", default=None)
    rate_hz: _Finite | None = field(name="core:sample_rate", default=None)
    channels: int = field(name="core:num_channels", default=1)
    recorder: Any = field(name="core:recorder", default=None)
    offset: _Index = field(name="core:offset", default=0)
    dataset: str | None = field(name="core:dataset", default=None)
    trailing_bytes: _Index = field(name="core:trailing_bytes", default=0)
    metadata_only: bool = field(name="core:metadata_only", default=False)
    # Before SigMF 1.0 this was a map from name to version.
    extensions: list[Extension] | dict[str, Any] = field(name="core:extensions", default=[])
    elements: _Index | None = field(name="spatial:num_elements", default=None)
    channel_index: _Index | None = field(name="spatial:channel_index", default=None)
    # The extension has no geometry here, but people put it here.
    geometry: Geometry | None = field(name="spatial:element_geometry", default=None)
    complete: bool = field(name="krakensdr:complete", default=True)
    first_sample: _Index = field(name="arrayloc:first_sample", default=0)
    wave_speed_m_s: _Positive | None = field(name="arrayloc:wave_speed", default=None)
    has_dc: bool | None = field(name="arrayloc:has_dc", default=None)
    full_scale: _Positive | None = field(name="arrayloc:full_scale", default=None)
    averaged: _Positive | None = field(name="arrayloc:averaged", default=None)
    iq_scale: _Positive | None = field(name="krakensdr:iq_scale", default=None)
    geolocation: Any = field(name="core:geolocation", default=None)


class Capture(Struct, omit_defaults=True):
    sample_start: _Index = field(name="core:sample_start")
    global_index: _Index | None = field(name="core:global_index", default=None)
    carrier_hz: _Finite | None = field(name="core:frequency", default=None)
    time: str | None = field(name="core:datetime", default=None)
    header_bytes: _Index = field(name="core:header_bytes", default=0)
    geometry: Geometry | None = field(name="spatial:element_geometry", default=None)
    phase_offset_deg: _Finite = field(name="spatial:phase_offset", default=0.0)
    calibration: Any = field(name="spatial:calibration", default=None)
    noise_source: bool = field(name="krakensdr:noise_source", default=False)
    phase_state: int | None = field(name="krakensdr:phase_state", default=None)
    rate_hz: _Positive | None = field(name="arrayloc:sample_rate", default=None)
    geolocation: Any = field(name="core:geolocation", default=None)
    local_m: tuple[_Finite, _Finite, _Finite | None] | None = field(
        name="arrayloc:local_position", default=None
    )
    aperture_azimuth: Any = field(name="spatial:aperture_azimuth", default=None)
    aperture_bearing: Any = field(name="spatial:aperture_bearing", default=None)
    aperture_rotation: Any = field(name="spatial:aperture_rotation", default=None)

    def utc_s(self) -> float | None:
        try:
            time = datetime.fromisoformat((self.time or "").strip().upper())
        except ValueError:
            return None
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


class Metadata(Struct):
    overall: Global = field(name="global")
    captures: list[Capture] = []
    annotations: Any = None
    credits: dict[str, Any] = {}  # filled in by `read_metadata`


class _StreamEntry(Struct):
    name: str


class Collection(Struct):
    streams: list[_StreamEntry | tuple[str, Any] | str] = field(name="core:streams")
    geometry: Geometry | None = field(name="spatial:element_geometry", default=None)
    complete: bool = field(name="krakensdr:complete", default=True)
    credits: dict[str, Any] = {}  # filled in by `read_collection`

    def names(self) -> list[str]:
        return [
            s.name if isinstance(s, _StreamEntry) else s if isinstance(s, str) else s[0]
            for s in self.streams
        ]


class _CollectionFile(Struct):
    collection: Collection


_Document = TypeVar("_Document")


def _parse(extent: ByteRange, kind: type[_Document], part: str) -> tuple[_Document, dict[str, Any]]:
    """The document, and the credits in its top-level object `part`."""
    check_text_size(extent.size, extent.name)
    document = parse_json(decode(extent.read(0, extent.size)), extent.name)
    try:
        parsed = msgspec.convert(document, kind, strict=False)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise ArraylocError(f"{extent.name} is not valid SigMF: {error}. Correct it.") from error
    return parsed, {key: value for key, value in document[part].items() if key.startswith(_CREDITS)}


def read_collection(extent: ByteRange) -> Collection:
    file, credits = _parse(extent, _CollectionFile, "collection")
    return msgspec.structs.replace(file.collection, credits=credits)


def read_metadata(extent: ByteRange) -> Metadata:
    metadata, metadata_credits = _parse(extent, Metadata, "global")
    metadata.credits = metadata_credits
    extensions = metadata.overall.extensions
    for extension in extensions if isinstance(extensions, list) else []:
        if not extension.optional and extension.name not in _KNOWN_EXTENSIONS:
            raise ArraylocError(
                f"{extent.name} requires the SigMF extension {extension.name!r}, which arrayloc "
                "does not know. If the samples are ordinary, mark it as optional."
            )
        major = extension.version.partition(".")[0]
        if extension.name == EXTENSION_NAME and major != EXTENSION_VERSION.partition(".")[0]:
            raise ArraylocError(
                f"{extent.name} is in version {extension.version!r} of arrayloc's recording "
                f"format, and this release reads {EXTENSION_VERSION}. Upgrade arrayloc."
            )
    return metadata


def positions_of(geometry: Geometry) -> Reals | None:
    """The extension's axes are ours. One unknown element leaves the array unknown."""
    points = [entry.point if isinstance(entry, Point) else entry for entry in geometry]
    return None if None in points else np.array(points, dtype=float)
