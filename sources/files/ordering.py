"""The order in which people number files, variables and columns."""

import re


def natural_key(name: str) -> list[str | int]:
    """Sorts ch2 before ch10."""
    pieces = re.split(r"([0-9]+)", name.casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]
