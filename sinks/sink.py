"""What a sink must offer, and what it is given."""

from typing import Protocol

from pipeline.stream.messages import Message

# The types of message that logs keep.
RESULTS = ("estimate", "fix")
# An emitter is gone when its fix has not been repeated for this long.
FIX_LIFETIME_S = 5.0


class Sink(Protocol):
    def handle(self, message: Message) -> None:
        """Take an `estimate`, `fix`, `status` or `view`, and ignore types of no interest."""

    def close(self) -> None: ...


def result_type(message: Message) -> str:
    """`estimate` or `fix`: what the sender of this result or status makes."""
    if message["type"] == "status":
        return "fix" if "fixes" in message["counters"] else "estimate"
    return message["type"]
