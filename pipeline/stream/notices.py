"""Messages for the person at the terminal."""

import contextlib
import sys

ERASE_BELOW = "\r\x1b[J"


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(text: str) -> None:
    """Write to standard error, from any process.

    The live table parks the cursor at its own top, so erasing below keeps messages above it.
    """
    lines = "".join(printable(line) + "\n" for line in text.split("\n"))
    with contextlib.suppress(OSError):  # With nowhere to write, there is nobody to tell.
        sys.stderr.write(ERASE_BELOW + lines if sys.stderr.isatty() else lines)
        sys.stderr.flush()
