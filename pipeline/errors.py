"""The one error that users are meant to see."""

import importlib
import re
from types import ModuleType


class ArraylocError(ValueError):
    """Input that cannot be used. The message names the cause and the cure."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ArraylocError(
            f"{purpose} needs the '{extra}' extra (arrayloc[{extra}]), and {error.name or module} "
            f"is missing. Run: pip install {_packages_of(extra)}"
        ) from error


def _packages_of(extra: str) -> str:
    """By their own names, which suits a checkout, a wheel and a git URL alike."""
    from importlib.metadata import requires

    wanted = (
        line for line in requires("arrayloc") or () if re.search(f"extra == .{extra}.$", line)
    )
    return " ".join(f"'{line.partition(';')[0].strip()}'" for line in wanted)
