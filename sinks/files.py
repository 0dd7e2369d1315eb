"""What the sinks that write files share: checking the path, opening it, and naming faults."""

import errno
import os
from io import FileIO
from pathlib import Path

from pipeline.errors import ArraylocError
from sinks.lock import claim, lock


def is_device(path: Path) -> bool:
    """Such as a named pipe, which has nothing to lose."""
    return path.exists() and not (path.is_file() or path.is_dir())


def check_writable(path: Path, may_exist: bool) -> None:
    if path.is_dir() or not path.parent.is_dir():
        raise ArraylocError(f"Cannot write {path}. Name a file in a folder that exists.")
    claim(path).close()
    if os.path.lexists(path) and not (may_exist or is_device(path)):
        raise write_error(path, FileExistsError())
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise write_error(path, PermissionError(errno.EACCES, os.strerror(errno.EACCES)))


def open_alone(path: Path, may_exist: bool) -> FileIO:
    """Open for appending, and locked. Only now is it safe to shorten the file."""
    if is_device(path):
        return FileIO(path, "a")
    file = FileIO(path, "a" if may_exist else "x")
    lock(file, path)
    return file


def write_all(descriptor: int, data: bytes, name: Path | str) -> None:
    try:
        while data:
            data = data[os.write(descriptor, data) :]
    except OSError as error:
        raise write_error(name, error) from error


def write_error(name: Path | str, error: OSError) -> ArraylocError:
    if isinstance(error, FileExistsError):
        return ArraylocError(f"{name} already exists. Give another name, or --overwrite.")
    if isinstance(error, BrokenPipeError):
        return ArraylocError(f"Cannot write to {name}: the program reading it closed the pipe.")
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    cure = "The disk is full: free some space, or write elsewhere" if is_full else "Write elsewhere"
    return ArraylocError(f"Cannot write to {name}: {error.strerror}. {cure}.")
