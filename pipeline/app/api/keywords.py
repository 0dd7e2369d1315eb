"""The table of options as Python keywords, so that both mean and check the same."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from os import PathLike, fspath
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pipeline.app.command import Values
from pipeline.app.config_file import did_you_mean
from pipeline.app.options import OPTIONS, Option
from pipeline.errors import ArraylocError

# A preset such as "ula:8:0.5wl", a CSV file, or (M, 3) positions in metres.
Array = str | PathLike[str] | ArrayLike
Function = TypeVar("Function", bound=Callable[..., Any])

_DEFAULTS: dict[str, Any] = {o.key: [] if o.repeats else o.default for o in OPTIONS.values()}
_PAIR = "tuple[float, float]"
# What each kind of value may be in Python, besides the text that the command line takes.
_TYPES: dict[str | None, str] = {
    None: "bool",
    "LOW:HIGH": _PAIR,
    "LIST": "Sequence | str",
    "HZ[,HZ...]": "float | Sequence[float] | str",
    "LAT,LON[,ALT]": f"{_PAIR} | str",
    "FILE": "PathLike | ArrayLike",
    **dict.fromkeys(("N", "COUNT", "SPAN"), "int | str"),
    **dict.fromkeys(("NAME", "TYPE", "SOURCE"), "str"),
}


class Keywords:
    """Some of the options, by their names in the table."""

    def __init__(self, names: Iterable[str], without: Iterable[str] = ()) -> None:
        self._options = {OPTIONS[name].key: OPTIONS[name] for name in names if name not in without}

    def values(self, given: Mapping[str, Any], array: Array | None, frequency: Any) -> Values:
        values = _DEFAULTS | {"array": array, "frequency": _parse(OPTIONS["frequency"], frequency)}
        for key, value in given.items():
            if key not in self._options:
                raise TypeError(f"There is no keyword {key!r}.{did_you_mean(key, self._options)}")
            if value is not None:
                values[key] = _parse(self._options[key], value)
        return Values(**values)

    def document(self, function: Function) -> Function:
        """Spells out a function's `**options` in its signature and its docstring."""
        signature = inspect.signature(function)
        parameters = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        lines = []
        for key, option in self._options.items():
            kind = _Verbatim(_TYPES.get(option.metavar, "float | str"))
            only = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(key, only, default=option.default, annotation=kind))
            lines.append(textwrap.fill(f"{key}: {option.help}", 88, subsequent_indent=" " * 4))
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        heading = "The keywords mirror the options of `arrayloc run`, in degrees, metres and hertz:"
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", heading, "", *lines])
        return function


class _Verbatim(str):
    def __repr__(self) -> str:
        return str(self)


def _parse(option: Option, value: Any) -> Any:
    if value is None:
        return None
    if option.metavar is None:
        return bool(value)
    items = [value] if isinstance(value, str | PathLike) or not np.iterable(value) else [*value]
    if option.name == "calibration" and not all(isinstance(i, str | PathLike) for i in items):
        return numbers(value, "calibration").ravel()
    texts = [fspath(item) if isinstance(item, PathLike) else str(item) for item in items]
    if option.metavar == "LOW:HIGH" and len(texts) != 2 and not isinstance(value, str):
        raise ArraylocError(f"Limits are two numbers, (low, high), not {value!r}.")
    if len(texts) != 1 and not (option.repeats or option.separator):
        raise ArraylocError(f"{option.key} takes one value, not {value!r}.")
    try:
        if option.repeats:
            return [option.parse(text) for text in texts]
        return option.parse(option.separator.join(texts))
    except ArraylocError as error:
        raise ArraylocError(f"{option.key}: {error}") from None


def numbers(values: ArrayLike, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:  # ragged
        array = np.asarray("")
    if not np.issubdtype(array.dtype, np.number):
        raise ArraylocError(f"The {name} must be an array of numbers.")
    return array
