"""`--config FILE.toml`: the options of the table, by the same names."""

import difflib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pipeline.app.options import OPTIONS, Option
from pipeline.errors import ArraylocError
from pipeline.parsing.text import read_toml

VERSION = 1
SOURCE = Option("source", "SOURCE", "what `run` takes as arguments", repeats=True)

_SETTINGS = {
    name: option
    for option in (SOURCE, *OPTIONS.values())
    for name in (option.name, option.opposite)
    if name
}


def did_you_mean(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def read_config(path: Path) -> dict[str, Any]:
    """The file's settings, parsed, by `Option.key`."""
    entries = [(re.sub(r"[\s_]+", "-", k.strip().lower()), v) for k, v in read_toml(path).items()]
    if (version := dict(entries).get("version", VERSION)) not in (VERSION, str(VERSION)):
        raise ArraylocError(
            f"{path} is of version {version!r}, and this arrayloc reads version {VERSION}. "
            "Upgrade arrayloc, or correct the version."
        )
    settings: dict[str, Any] = {}
    for name, value in entries:
        if name == "version":
            continue
        if isinstance(value, dict):
            raise ArraylocError(f"{path} has a section [{name}]. Put settings at the top level.")
        if name not in _SETTINGS:
            cure = did_you_mean(name, _SETTINGS) or " `arrayloc run --help` lists the settings."
            raise ArraylocError(f"{path} has an unknown setting, {name!r}.{cure}")
        option = _SETTINGS[name]
        if option.key in settings:
            raise ArraylocError(f"{path} sets {option.name} twice. Keep one.")
        try:
            parsed = _parse(option, value)
        except ArraylocError as error:
            raise ArraylocError(f"{path}, {name}: {error}") from error
        settings[option.key] = not parsed if name == option.opposite else parsed
    return settings


def _parse(option: Option, value: Any) -> Any:
    if option.metavar is None:
        if not isinstance(value, bool):
            raise ArraylocError(f"{value!r} is neither true nor false. Write one without quotes.")
        return value
    items = value if isinstance(value, list) else [value]
    if not all(type(item) in (str, int, float) for item in items):
        raise ArraylocError(f"{value!r} cannot stand for {option.metavar}: {option.help}.")
    if option.repeats:
        return [option.parse(str(item)) for item in items]
    if not option.separator and len(items) != 1:
        raise ArraylocError("This setting takes one value, not a list.")
    return option.parse(option.separator.join(map(str, items)))
