"""Writing a small result whole or not at all, and never over a file unasked."""

import os
from pathlib import Path

from pipeline.errors import ArraylocError
from sinks.lock import claim


def check_free(path: Path, overwrite: bool) -> None:
    """For use before the work, so that none is wasted."""
    if not path.parent.is_dir():
        raise ArraylocError(f"The folder {path.parent} does not exist. Create it, or change --out.")
    if path.exists() and not path.is_file():
        raise ArraylocError(f"{path} is not a plain file. Give --out a file's name.")
    if path.exists() and not overwrite:
        raise ArraylocError(f"{path} already exists. Give another --out, or --overwrite.")
    claim(path).close()  # Not even --overwrite replaces a log that a run is writing.


def write_new(path: Path, content: bytes, overwrite: bool) -> None:
    check_free(path, overwrite)
    draft = path.with_name(f".arrayloc-{os.getpid()}.part")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise ArraylocError(
            f"Cannot write {path}: {error.strerror}. Check the folder, or change --out."
        ) from error
    finally:
        draft.unlink(missing_ok=True)
