"""Checked access to one table of a scene file."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, TypeVar

from pipeline.errors import ArraylocError

T = TypeVar("T")
Default = TypeVar("Default")
Parser = Callable[[Any], T]


class SceneTable:
    """Refuses keys it does not know, and puts the key in front of any complaint about a value."""

    def __init__(
        self,
        entries: Mapping[str, Any],
        keys: Collection[str],
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        self._entries: dict[str, Any] = {}
        for written, value in entries.items():
            key = written.replace("-", "_")
            key = (aliases or {}).get(key, key)
            if key not in keys:
                raise ArraylocError(f"There is no key {written!r}. {suggestion(key, keys)}")
            if key in self._entries:
                raise ArraylocError(f"The key {key!r} is given twice. Keep one.")
            self._entries[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def get(self, key: str, parse: Parser[T], default: Default) -> T | Default:
        with context(key):
            return parse(self._entries[key]) if key in self else default


@contextmanager
def context(where: str) -> Iterator[None]:
    try:
        yield
    except ArraylocError as error:
        raise ArraylocError(f"{where}: {error}") from error


def suggestion(word: str, choices: Collection[str]) -> str:
    if close := get_close_matches(word, choices, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(choices)}."


def number(value: Any) -> float:
    try:
        if not isinstance(value, bool):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ArraylocError(f"{value!r} is not a number. Write it like -2.5.")


def within(low: float, high: float = math.inf, parse: Parser[float] = number) -> Parser[float]:
    def parse_within(value: Any) -> float:
        if not low <= (parsed := parse(value)) <= high:
            raise ArraylocError(f"{value!r} is out of range. Give {low:g} to {high:g}.")
        return parsed

    return parse_within


def whole(value: Any) -> int:
    if type(value) is not int or value < 0:
        raise ArraylocError(f"{value!r} is not a whole number from 0 up. Write it like 1.")
    return value


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ArraylocError(f"{value!r} is not true or false. Write one of them, without quotes.")
    return value


def one_of(choices: Collection[str]) -> Parser[Any]:
    def parse_choice(value: Any) -> str:
        if (word := str(value).strip().lower()) not in choices:
            raise ArraylocError(f"{value!r} is unknown. {suggestion(word, choices)}")
        return word

    return parse_choice


def listed(parse: Parser[T]) -> Parser[list[T]]:
    """A list, or one value standing for a list of one."""
    return lambda value: [parse(item) for item in (value if isinstance(value, list) else [value])]
