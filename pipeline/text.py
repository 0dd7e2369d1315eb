"""Reading the text files that users write, whichever editor saved them."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_TEXT_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes, name: str) -> str:
    """Text with plain newlines, from UTF-8, UTF-16 or UTF-32."""
    encoding = next((codec for mark, codec in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        raise ArraylocError(f"{name} is not UTF-8 or UTF-16 text. Save it as UTF-8.") from error
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise ArraylocError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(raw) > MAX_TEXT_BYTES:
        raise ArraylocError(
            f"{path} is over the limit of {MAX_TEXT_BYTES >> 20} MiB for text. Check the path."
        )
    return decode(raw, str(path))


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise ArraylocError(f"{path} is not valid TOML: {error}. Correct that line.") from error
