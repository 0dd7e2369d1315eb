"""Features as KML 2.2, for Google Earth and its like."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, indent, tostring

from sinks.maps.antimeridian import pieces
from sinks.maps.features import Feature
from sinks.maps.xml_text import add

# Each kind's colour, as KML orders it: opacity, blue, green, red.
_COLOURS = {
    "fix": "ff009fe6",
    "ellipse": "ff009fe6",
    "trail": "80009fe6",
    "station": "ffe9b456",
    "route": "ffe9b456",
    "bearing": "ff42e4f0",
    "past_bearing": "4042e4f0",
}
_FILL_OPACITY = "40"
# Viewers show a placemark's data in a balloon, as HTML.
_NO_MARKUP = str.maketrans("<>", "‹›")


def encode(features: Iterable[Feature]) -> bytes:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = add(root, "Document")
    add(document, "name", "arrayloc")
    for kind, colour in _COLOURS.items():
        style = add(document, "Style", id=kind)
        add(add(style, "IconStyle"), "color", colour)
        line = add(style, "LineStyle")
        add(line, "color", colour)
        add(line, "width", 2)
        add(add(style, "PolyStyle"), "color", _FILL_OPACITY + colour[2:])
    for feature in features:
        _add_placemark(document, feature)
    indent(root, " ")
    return tostring(root, "utf-8", xml_declaration=True) + b"\n"


def _add_placemark(document: Element, feature: Feature) -> None:
    placemark = add(document, "Placemark")
    add(placemark, "name", feature.name)
    add(placemark, "styleUrl", f"#{feature.kind}")
    data = add(placemark, "ExtendedData")
    for name, value in ({"kind": feature.kind} | feature.properties).items():
        if value is not None:
            text = ", ".join(value) if isinstance(value, list) else str(value)
            add(add(data, "Data", name=name), "value", text.translate(_NO_MARKUP))
    parts = pieces(feature)
    holder = placemark if len(parts) == 1 else add(placemark, "MultiGeometry")
    for part in parts:
        shape = add(holder, feature.geometry)
        if feature.geometry != "Point":
            add(shape, "tessellate", 1)  # Follow the ground rather than cut through it.
        if feature.geometry == "Polygon":
            shape = add(add(shape, "outerBoundaryIs"), "LinearRing")
        add(shape, "coordinates", " ".join(f"{x:.8f},{y:.8f}" for x, y in part))
