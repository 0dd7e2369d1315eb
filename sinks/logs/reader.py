"""Reading logs back, in flat memory."""

import csv
import json
import os
from collections.abc import Iterable, Iterator
from io import TextIOWrapper
from itertools import chain
from pathlib import Path

import msgspec

from pipeline.errors import ArraylocError
from pipeline.fusion.fix import Fix
from pipeline.parsing.text import encoding_of
from pipeline.records import VERSION
from pipeline.stream.messages import Message, check_estimate
from sinks.logs import csv_rows
from sinks.logs.spreadsheet import CellError, find_header, read_rows

_CURE = "Give a log as --out wrote it."


def read_log(path: str | os.PathLike[str]) -> Iterator[Message]:
    """Yield the estimates or fixes in a JSON Lines or CSV log; their `type` tells which.

    A CSV log may have been through a spreadsheet. A last line that was cut short is left out.
    """
    count, last_type = 0, ""
    try:
        with _open(Path(path)) as file:
            for message in _decode(_until_an_open_end(file)):
                if int(message["v"]) != VERSION:
                    raise _VersionError(
                        f"{path} is a log of version {message['v']!r}, and this arrayloc reads "
                        f"version {VERSION}. Upgrade arrayloc."
                    )
                _check(message)
                count, last_type = count + 1, message["type"]
                yield message
    except OSError as error:
        raise ArraylocError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except _VersionError:
        raise
    except CellError as error:
        raise ArraylocError(f"Cannot read {path}: {error}. {_CURE}") from error
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError, csv.Error) as error:
        fault = f"is damaged after {last_type} {count}" if count else "is not a log of arrayloc's"
        raise ArraylocError(f"{path} {fault}{_reason(error)}. {_CURE}") from error


def csv_columns(path: Path) -> list[str] | None:
    """The columns that further rows of a CSV log must have. None for any other file, or none."""
    if not (path.is_file() and path.suffix.lower() == ".csv"):
        return None
    with _open(path) as file:
        header = find_header(line for line in file if line.endswith("\n"))
    return header.columns if header else None


class _VersionError(ArraylocError):
    pass


def _reason(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f" (it lacks {error})"
    return f" ({error})" if isinstance(error, msgspec.ValidationError) else ""


def _open(path: Path) -> TextIOWrapper:
    file = path.open("rb")
    return TextIOWrapper(file, encoding_of(file.peek(4)), errors="replace")


def _until_an_open_end(lines: Iterable[str]) -> Iterator[str]:
    """Stops after a line without an end: if its writer is at work, the rest is no new line."""
    for line in lines:
        yield line.lstrip("\ufeff").rstrip("\x1a")
        if not line.endswith("\n"):
            return


def _decode(lines: Iterator[str]) -> Iterator[Message]:
    first = next((line for line in lines if line.strip()), "")
    if first.lstrip().startswith("{"):
        yield from _json_lines(chain([first], lines))
    elif first.endswith("\n"):
        header = find_header(chain([first], lines))
        if header is None:
            raise ValueError("no header")
        held = str(csv_rows.type_held(header.columns))
        yield from _in_order(csv_rows.decode(read_rows(lines, header), held))


def _json_lines(lines: Iterable[str]) -> Iterator[Message]:
    for line in filter(str.strip, lines):
        try:
            yield json.loads(line)
        except json.JSONDecodeError:
            if line.endswith("\n"):
                raise


def _in_order(messages: Iterable[Message]) -> Iterator[Message]:
    """Rows sorted by another column would tear each estimate into several."""
    last: dict[tuple[str, str | None], int] = {}
    for message in messages:
        run, seq = (message["stream"], message["run"]), message["seq"]
        # `batch` names no runs, so there a new count may be another recording's.
        is_new_count = message["run"] is None and seq == 0
        if message["type"] == "estimate" and seq <= last.get(run, -1) and not is_new_count:
            raise CellError(f"the rows of estimate {seq} are out of order; sort them by seq")
        last[run] = seq
        yield message


def _check(message: Message) -> None:
    if message["type"] == "fix":
        msgspec.convert(message, Fix)
        msgspec.convert(message["stream"], str)
    elif message["type"] == "estimate":
        check_estimate(message)
    else:
        raise ValueError("neither an estimate nor a fix")
