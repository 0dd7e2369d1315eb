"""Reading the text files that users write, whichever editor saved them."""

import codecs
import contextlib
import json
import re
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
_UNDECODED = "\ufffd"
# `key = 0,5` is not TOML, and can mean only one thing unless the comma could mark thousands.
_DECIMAL_COMMA = re.compile(
    r"^([ \t]*[\w.-]+[ \t]*=[ \t]*[-+]?(?![1-9]\d{0,2},\d{3}\b)\d+),"
    r"(\d+(?:[eE][-+]?\d+)?[ \t]*(?:#.*)?)$",
    re.MULTILINE,
)
# What a web page or a word processor leaves in text that was copied from it.
_FENCE = re.compile(r"^[ \t]*```\w*[ \t]*$", re.MULTILINE)
_TYPOGRAPHY = str.maketrans("\u00a0\u2009\u202f“”„‘’−", '   """\'\'-', "\u200b")


def encoding_of(head: bytes) -> str:
    """The codec that a text's first four bytes show: UTF-16, UTF-32, or else UTF-8."""
    encoding = next((codec for mark, codec in _MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in head[:2]:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return encoding


def decode(raw: bytes) -> str:
    """Text with plain newlines, from UTF-8, UTF-16 or UTF-32.

    A legacy code page cannot be identified, so its letters become U+FFFD. That is harmless in a
    title or a comment, and keywords and numbers are ASCII in every code page.
    """
    text = raw.decode(encoding_of(raw), errors="replace").lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def is_text(head: bytes) -> bool:
    """Whether a file's first bytes are text. Samples have control codes, or are seldom ASCII."""
    text = decode(head[: len(head) // 4 * 4 or None])
    plain = len(re.findall(r"[ -~\t\n]", text))
    is_varied = len(set(text)) > 2
    return is_varied and plain >= 0.7 * len(text) and not re.search(r"[\0-\x08\x0e-\x1f\x7f]", text)


def check_text_size(size: int, name: str) -> None:
    if size > MAX_TEXT_BYTES:
        raise ArraylocError(
            f"{name} is over the limit of {MAX_TEXT_BYTES >> 20} MiB for text. Check the path."
        )


def read_text(path: Path) -> str:
    try:
        check_text_size(path.stat().st_size, str(path))
        with path.open("rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)  # A pipe has no size until it is read.
    except OSError as error:
        raise ArraylocError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    check_text_size(len(raw), str(path))
    return decode(raw)


def parse_json(text: str, name: str) -> Any:
    """The document, with its keys in lower case."""
    try:
        return json.loads(
            text, strict=False, object_pairs_hook=lambda pairs: {k.lower(): v for k, v in pairs}
        )
    except (ValueError, RecursionError) as error:
        raise ArraylocError(f"{name} is not valid JSON: {error}. Correct it there.") from error


def read_toml(path: Path) -> dict[str, Any]:
    """The document, with its keys in lower case."""
    text = read_text(path)
    try:
        return _normalised(_parse_toml(text), path)
    except ArraylocError:
        raise
    except (ValueError, RecursionError) as error:
        raise ArraylocError(f"{path} is not valid TOML: {error}. Correct that line.") from error


def _parse_toml(text: str) -> dict[str, Any]:
    """Only a document that is not TOML as it stands is mended, so a valid string is kept."""
    with contextlib.suppress(ValueError):
        return tomllib.loads(_DECIMAL_COMMA.sub(r"\1.\2", text))
    return tomllib.loads(_DECIMAL_COMMA.sub(r"\1.\2", _FENCE.sub("", text).translate(_TYPOGRAPHY)))


def _normalised(value: Any, path: Path) -> Any:
    if isinstance(value, dict):
        table = {key.lower(): _normalised(item, path) for key, item in value.items()}
        if len(table) < len(value):
            raise ArraylocError(f"{path} sets a key twice, in different letter case. Keep one.")
        return table
    if isinstance(value, list):
        return [_normalised(item, path) for item in value]
    if isinstance(value, str) and _UNDECODED in value:
        raise ArraylocError(f"{value!r} in {path} is not UTF-8 or UTF-16 text. Save it as UTF-8.")
    return value
