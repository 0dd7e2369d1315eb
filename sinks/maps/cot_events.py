"""Features as Cursor on Target events (version 2.0), as TAK clients draw them."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from xml.etree.ElementTree import Element, tostring

from sinks.maps.features import Feature
from sinks.maps.xml_text import add
from sinks.wording import describe_fix

_UNKNOWN = 9999999.0
# Each kind's type (unknown ground, friendly sensor, range and bearing line), and seconds to stale.
_EVENTS = {"fix": ("a-u-G", 60), "station": ("a-f-G-E-S", 60), "bearing": ("u-rb-a", 10)}


def events_of(features: Iterable[Feature], now: datetime) -> Iterator[bytes]:
    untracked = 0
    for feature in features:
        about = feature.properties
        if feature.kind == "fix":
            yield _fix(feature, now)
        elif feature.kind == "station":
            event, _ = _event(feature, "station", now, about["altitude_m"])
            yield _packed(event)
        elif feature.kind == "bearing":
            untracked += about["track"] is None
            name = f"line-{untracked}" if about["track"] is None else f"track-{about['track']}"
            yield _bearing(feature, name, now)


def _fix(feature: Feature, now: datetime) -> bytes:
    fix = feature.properties
    event, detail = _event(feature, f"fix-{fix['id']}", now, error_m=fix["semi_major_m"])
    # On a marker, ATAK takes these for whole axes.
    axes = {"major": 2 * fix["semi_major_m"], "minor": 2 * fix["semi_minor_m"]}
    add(add(detail, "shape"), "ellipse", angle=fix["orientation_deg"], **axes)
    add(detail, "remarks", describe_fix(fix) + (f", measured {fix['utc']}" if fix["utc"] else ""))
    return _packed(event)


def _bearing(feature: Feature, name: str, now: datetime) -> bytes:
    event, detail = _event(feature, name, now)
    values = {
        "range": feature.properties["length_m"],
        "bearing": feature.properties["bearing_deg"],
        "inclination": 0,
        "rangeUnits": 1,  # metres
        "bearingUnits": 0,  # degrees
        "northRef": 0,  # true
    }
    for tag, value in values.items():
        add(detail, tag, value=value)
    return _packed(event)


def _event(
    feature: Feature,
    name: str,
    now: datetime,
    height_m: float | None = None,
    error_m: float = _UNKNOWN,
) -> tuple[Element, Element]:
    """The event, and its `detail`."""
    kind, lifetime_s = _EVENTS[feature.kind]
    stale = now + timedelta(seconds=lifetime_s)
    event = add(
        Element("outer"),
        "event",
        version="2.0",
        uid=f"arrayloc.{feature.properties['stream']}.{name}",
        type=kind,
        how="m-f" if feature.kind == "fix" else "m-g",  # by machine: fused, or from GPS
        time=_stamp(now),
        start=_stamp(now),
        stale=_stamp(stale),
    )
    longitude, latitude = (f"{degrees:.8f}" for degrees in feature.points[0])
    height_m = _UNKNOWN if height_m is None else height_m
    add(event, "point", lat=latitude, lon=longitude, hae=height_m, ce=error_m, le=_UNKNOWN)
    detail = add(event, "detail")
    add(detail, "contact", callsign=feature.name)
    return event, detail


def _stamp(moment: datetime) -> str:
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _packed(event: Element) -> bytes:
    return tostring(event, "utf-8")
