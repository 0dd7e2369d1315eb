"""The tile server that the user named. Only the browser ever calls it."""

import re
from dataclasses import dataclass

from pipeline.errors import ArraylocError

# Strict, because the origin goes into the Content-Security-Policy header.
_URL = re.compile(r"(https?://[a-z0-9.-]+(?::\d{1,5})?)/\S*", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class Tiles:
    url: str  # with {z}, {x} and {y}
    origin: str


def parse_tiles(text: str) -> Tiles:
    url = text.replace("{s}", "a")  # one of a server's interchangeable names
    match = _URL.fullmatch(url)
    if not (match and all(f"{{{letter}}}" in url for letter in "zxy")):
        raise ArraylocError(
            f"Cannot fetch tiles from {text!r}. Give --tiles a URL with {{z}}, {{x}} and {{y}}, "
            "such as http://127.0.0.1:8000/{z}/{x}/{y}.png."
        )
    return Tiles(url, match[1])
