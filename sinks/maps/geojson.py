"""Features as GeoJSON (RFC 7946): longitude first."""

from collections.abc import Iterable
from typing import Any

import msgspec

from sinks.maps.antimeridian import pieces
from sinks.maps.features import Feature


def encode(features: Iterable[Feature]) -> bytes:
    """One feature a line."""
    lines = b",\n".join(msgspec.json.encode(_feature(*pair)) for pair in enumerate(features))
    return b'{"type":"FeatureCollection","features":[\n' + lines + b"\n]}\n"


def _feature(number: int, feature: Feature) -> dict[str, Any]:
    shape = feature.geometry
    parts: list[Any] = [
        part[0] if shape == "Point" else [part] if shape == "Polygon" else part
        for part in pieces(feature)
    ]
    shape, coordinates = (shape, parts[0]) if len(parts) == 1 else (f"Multi{shape}", parts)
    return {
        "type": "Feature",
        "id": number,  # Without it GDAL takes the property `id`, which a fix's features share.
        "geometry": {"type": shape, "coordinates": coordinates},
        "properties": {"kind": feature.kind, "name": feature.name} | feature.properties,
    }
