"""Where `--signals` sends each track's own signal. Neither output ever makes its caller wait."""

from pipeline.app.signals.outputs import SignalOutput, is_endpoint, open_signals

__all__ = ["SignalOutput", "is_endpoint", "open_signals"]
