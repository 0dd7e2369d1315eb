"""The live page and its Prometheus metrics."""

from sinks.web.sink import WebSink

__all__ = ["WebSink"]
