"""Readers for the values of options that are not plain quantities."""

import math
import re
from collections.abc import Callable
from pathlib import Path

from pipeline.errors import ArraylocError
from pipeline.parsing.quantities import (
    Span,
    parse_degrees,
    parse_frequency,
    parse_seconds,
    parse_span,
)

MAX_STREAM_NAME = 100


def positive(parse: Callable[[str], float]) -> Callable[[str], float]:
    def parse_positive(text: str) -> float:
        if not 1e-18 <= (number := parse(text)) <= 1e18:
            raise ArraylocError(f"{text!r} must be above zero, from 1e-18 to 1e18.")
        return number

    return parse_positive


def interval(parse: Callable[[str], float]) -> Callable[[str], tuple[float, float]]:
    def parse_interval(text: str) -> tuple[float, float]:
        if text.count(":") != 1:
            raise ArraylocError(f"{text!r} is not a pair of limits. Write it as LOW:HIGH.")
        low, high = text.split(":")
        return parse(low), parse(high)

    return parse_interval


def parse_number(text: str) -> float:
    if not re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?\s*", text.lower()):
        raise ArraylocError(f"{text!r} is not a number. Write it like 343 or 0.5, without a unit.")
    return float(text)


def parse_count(text: str) -> int:
    if not re.fullmatch(r"\s*\d{1,9}\s*", text):
        raise ArraylocError(f"{text!r} is not a whole number. Write it like 2.")
    return int(text)


def parse_path(text: str) -> Path:
    return Path(text).expanduser()


def parse_word(text: str) -> str:
    return text.strip().lower()


def parse_words(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"\w+", text.lower()))


def parse_sources(text: str) -> int | str:
    return parse_word(text) if text.strip().isalpha() else parse_count(text)


def parse_window(text: str) -> Span | str:
    return "all" if parse_word(text) == "all" else parse_span(text)


def parse_start(text: str) -> Span | None:
    return parse_span(text) if parse_seconds(text) else None


def parse_snapshots(text: str) -> float:
    if (snapshots := parse_number(text)) < 1:
        raise ArraylocError(f"{text!r} is too few. Give how many were averaged, 1 or more.")
    return snapshots


def parse_frequencies(text: str) -> tuple[float, ...]:
    """A list like 433.92MHz,434MHz or 1000,2500, but 433,92MHz has a decimal comma."""
    is_one = re.fullmatch(r"\s*[-+]?\d{0,4},(\d\d?|\d+\s*[a-z][\w/]*)\s*", text.lower())
    parts = [text] if is_one else text.split(",")
    frequencies = tuple(map(parse_frequency, parts))
    if len(set(frequencies)) < len(frequencies):
        raise ArraylocError(f"{text!r} names a frequency twice. Name each one once.")
    return frequencies


def parse_array_error(text: str) -> float:
    """The RMS error of a complex response, relative to it. Gain and phase add in quadrature."""
    shares = []
    for part in parse_word(text).replace("±", "").split(","):
        if part.endswith("db"):
            shares.append(parse_number(part.removesuffix("db")) * math.log(10) / 20)
        elif part.endswith(("deg", "°")):
            shares.append(math.radians(parse_degrees(part)))
        elif part.endswith("%"):
            shares.append(parse_number(part.removesuffix("%")) / 100)
        else:
            shares.append(parse_number(part) if "," not in text else math.inf)
    if min(shares) < 0 or math.hypot(*shares) >= 1:
        raise ArraylocError(
            f"{text!r} is not an error below 100%. Write it like 1dB,2deg or 5%, or 0 for none."
        )
    return math.hypot(*shares)


def parse_stream_name(text: str) -> str:
    if not 0 < len(text) <= MAX_STREAM_NAME:
        raise ArraylocError(f"Give the stream a name of 1 to {MAX_STREAM_NAME} characters.")
    return text.encode(errors="replace").decode()  # A name from the shell may not be UTF-8.


def parse_host_port(text: str) -> tuple[str, int]:
    host, _, port = text.strip().rpartition(":")
    if not re.fullmatch(r"[0-9]{1,5}", port) or int(port) > 65535:
        raise ArraylocError(f"{text!r} is not [HOST:]PORT. Write it like 8080 or 0.0.0.0:8080.")
    return host.strip("[]") or "127.0.0.1", int(port)
