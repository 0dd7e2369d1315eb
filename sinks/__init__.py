"""Whatever consumes estimates."""

from sinks.subscriber import subscribe

__all__ = ["subscribe"]
