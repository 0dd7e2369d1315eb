"""One writer at a time for each log, by `flock`. The lock goes when its process does."""

import fcntl
import os
from io import FileIO
from pathlib import Path

from pipeline.errors import ArraylocError


def lock(file: FileIO, path: Path) -> None:
    """Hold the file until it is closed, or close it and say that another run has it."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        file.close()
        raise ArraylocError(
            f"Another run is writing {path}. Stop that run, or give another --out."
        ) from error
    except OSError:
        pass  # Some network file systems have no locks. That is no reason to keep no log.


def claim(path: Path) -> FileIO:
    """Lock the file, if there is one, until the result is closed. The file stays as it is."""
    if not (path.is_file() and os.access(path, os.R_OK | os.W_OK)):
        return FileIO(os.devnull)
    file = FileIO(path, "r+")  # NFS grants an exclusive lock only to a writer.
    lock(file, path)
    return file
