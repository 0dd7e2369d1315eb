"""What a sink must offer."""

from typing import Any, Protocol


class Sink(Protocol):
    def handle(self, message: dict[str, Any]) -> None:
        """Take an `estimate`, `status` or `view` message, and ignore types of no interest."""

    def close(self) -> None: ...
