"""Messages for the person at the terminal."""

import contextlib
import re
import sys

ERASE_BELOW = "\r\x1b[J"
# Control codes, line and direction marks, and the stand-ins for bytes that were not UTF-8.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot drive a terminal."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)


def say(text: str) -> None:
    """Write to standard error, from any process.

    The live table parks the cursor at its own top, so erasing below keeps messages above it.
    """
    lines = "".join(printable(line) + "\n" for line in text.split("\n"))
    with contextlib.suppress(OSError):  # With nowhere to write, there is nobody to tell.
        sys.stderr.write(ERASE_BELOW + lines if sys.stderr.isatty() else lines)
        sys.stderr.flush()
