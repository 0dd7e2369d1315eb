"""The one error that users are meant to see."""

import importlib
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
            f"is missing. In the checkout, run: pip install '.[{extra}]'"
        ) from error
