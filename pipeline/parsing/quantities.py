"""Quantities as people type them: `1.24GHz`, `12cm`, `0.5wl`, `50ms`, `-60:60`, `0,3,5-8`."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_CHANNELS

SPEED_OF_LIGHT = 299_792_458.0

_QUANTITY = re.compile(r"\s*([-+]?(?:inf|(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?))\s*(\S*)\s*")
_THOUSANDS_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_HERTZ = {p + u: scale for p, scale in _PREFIXES.items() for u in ("", "hz", "s/s", "sps")}
_METRES = {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "km": 1e3} | {
    **dict.fromkeys(["um", "μm"], 1e-6),
    **dict.fromkeys(["in", "inch", "inches", '"', "″"], 0.0254),
    **dict.fromkeys(["ft", "foot", "feet", "'", "′"], 0.3048),
}
_SECONDS = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "min": 60.0, "h": 3600.0}
_DEGREES = {"": 1.0, "deg": 1.0, "°": 1.0}


def _quantity(
    value: str | float, units: Mapping[str, float], expected: str, *, infinite: bool = False
) -> tuple[float, str]:
    """The value in base units, and the unit it was written in."""
    match = _QUANTITY.fullmatch(str(value).casefold().replace("−", "-"))
    if match and _THOUSANDS_OR_DECIMAL.fullmatch(match[1]):
        raise ArraylocError(
            f"The comma in {value!r} could mark thousands or decimals. Use a decimal point or none."
        )
    if match and match[2] in units:
        number = float(match[1].replace(",", ".")) * units[match[2]]
        if infinite or math.isfinite(number):
            return number, match[2]
    raise ArraylocError(f"{value!r} is not {expected}.")


def parse_frequency(value: str | float) -> float:
    """Hertz, or samples a second."""
    return _quantity(value, _HERTZ, "a frequency. Write it like 1.24e9 or 1.24GHz")[0]


def parse_seconds(value: str | float) -> float:
    return _quantity(value, _SECONDS, "a time. Write it like 2.5, 50ms or 10min")[0]


def parse_metres(value: str | float) -> float:
    return _quantity(value, _METRES, "a distance. Write it like 0.12 or 12cm", infinite=True)[0]


def parse_degrees(value: str | float) -> float:
    return _quantity(value, _DEGREES, "an angle. Write it in degrees, like -60")[0]


def is_length_unit(unit: str) -> bool:
    return unit == "wl" or unit in _METRES


def parse_length(value: str | float) -> tuple[float, bool]:
    """A length, and whether it counts wavelengths rather than metres."""
    expected = "a length. Write it like 0.12, 12cm, 5in or 0.5wl"
    length, unit = _quantity(value, _METRES | {"wl": 1.0}, expected)
    return length, unit == "wl"


@dataclass(frozen=True)
class Span:
    """A stretch of signal, in snapshots or in seconds."""

    amount: float
    in_seconds: bool = False

    def snapshots(self, rate_hz: float | None) -> int:
        if not self.in_seconds:
            return int(self.amount)
        if rate_hz is None:
            raise ArraylocError(
                f"A span of {self.amount:g} s needs the sample rate, and the source declares none. "
                "Give --rate, or a number of snapshots."
            )
        return max(1, round(self.amount * rate_hz))


def parse_span(value: str | float) -> Span:
    expected = "a whole, positive number of snapshots or a time. Write it like 4096 or 50ms"
    amount, unit = _quantity(value, _SECONDS, expected)
    if amount <= 0 or not (unit or amount.is_integer()):
        raise ArraylocError(f"{value!r} is not {expected}.")
    return Span(amount, in_seconds=bool(unit))


def parse_channels(text: str) -> tuple[int, ...]:
    """Channel numbers in the order given; `3-0` counts down."""
    channels: list[int] = []
    for part in re.split("[,;]", text):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        if not match:
            raise ArraylocError(f"{text!r} is not a list of channels. Write it like 0,3,5-8.")
        first, last = int(match[1]), int(match[2] or match[1])
        if max(first, last) >= MAX_CHANNELS:
            raise ArraylocError(f"{text!r} goes past the limit of {MAX_CHANNELS} channels.")
        step = 1 if last >= first else -1
        channels += range(first, last + step, step)
    if len(set(channels)) < len(channels):
        raise ArraylocError(f"{text!r} names a channel twice. Name each one once.")
    return tuple(channels)
