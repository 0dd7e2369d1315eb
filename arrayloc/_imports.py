"""Our three packages have common names, which a user's own files may share."""

import sys
from importlib.util import find_spec
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[1]


def check_not_hidden() -> None:
    for name in ("pipeline", "sources", "sinks"):
        spec = find_spec(name)
        if spec and spec.origin and (found := Path(spec.origin).resolve()).parents[1:2] != (_ROOT,):
            theirs = found.parent if spec.submodule_search_locations else found
            raise ImportError(
                f"{theirs} hides arrayloc's own package {name!r}. Rename it, or run your program "
                "from another folder."
            )


def leave_current_folder() -> None:
    """`python -m` puts it first on the path, and the stages would inherit that."""
    if not sys.flags.safe_path and Path(sys.path[0]).resolve() != _ROOT:
        del sys.path[0]
