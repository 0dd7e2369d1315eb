"""Where `--signals` sends each track's own signal. Neither output ever makes its caller wait."""

from pipeline.app.signals.outputs import is_endpoint, open_signals

__all__ = ["is_endpoint", "open_signals"]
