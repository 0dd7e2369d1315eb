"""What all live radios share: reconnecting, reporting silence, and cutting blocks into frames."""

import math
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace

from pipeline.step.frame import Frame
from pipeline.stream.frame_codec import cut
from sources.options import SourceOptions

POLL_S = 0.2
CALIBRATING = "The receiver is calibrating, so its frames are skipped."
_SILENCE_S = 2.0
_WARNING_LIFE_S = 5.0

# Blocks of any size, with None whenever the radio's caller should get a turn.
Blocks = Generator[Frame | None, None, None]


class Radio(ABC):
    """A live `Source`. A subclass speaks the protocol, for the length of one connection."""

    format: str
    live = True
    length: int | None = None
    advice: str  # what to check when nothing arrives
    patience_s = 5.0  # After this long without a byte, the connection may have died unannounced.
    parting_s = 0.0  # the longest that closing `frames` can take

    def __init__(self, address: str, options: SourceOptions) -> None:
        self.address = address
        self.options = options
        self.counters: Counter[str] = Counter()
        self.warnings: list[str] = []
        self._block_s = 0.0  # A radio that sends long blocks is rightly quiet between them.
        self._raised: dict[str, tuple[float, str]] = {}

    @abstractmethod
    def listen(self) -> Blocks:
        """Connect, and yield the usable blocks, numbered from 0, until the connection fails."""

    def warn(self, topic: str, text: str) -> None:
        """Show a warning for a few seconds, in place of any other on that topic."""
        self._raised[topic] = (time.monotonic(), text)

    def skip(self, counter: str, reason: str | None = None) -> None:
        self.counters[counter] += 1
        if reason:
            self.warn(counter, reason)

    def frames(self, start: int = 0, stop: int | None = None) -> Iterator[Frame | None]:
        with closing(self._blocks()) as blocks:
            for block in blocks:
                if block is None:
                    yield None
                    continue
                first, (snapshots, channels) = block.first_sample, block.samples.shape
                count = snapshots if stop is None else min(snapshots, stop - first)
                size = self.options.snapshots_per_frame(channels)
                for at in range(0, count, size):
                    yield cut(block, at, min(at + size, count))
                if stop is not None and first + snapshots >= stop:
                    return

    def _blocks(self) -> Blocks:
        """The blocks of one connection after another, on one count of snapshots."""
        end, heard = 0, time.monotonic()
        while True:
            offset, failure = None, "the connection was closed"
            try:
                with closing(self.listen()) as blocks:
                    for block in blocks:
                        if block is not None:
                            block = self.options.override(block)
                            if offset is None:
                                offset = self._resume_at(end, time.monotonic() - heard, block)
                            block = replace(block, first_sample=block.first_sample + offset)
                            end, heard = block.first_sample + len(block.samples), time.monotonic()
                            self._block_s = len(block.samples) / (block.rate_hz or math.inf)
                        self._refresh_warnings(heard, block)
                        yield block
            except OSError as error:
                failure = error.strerror or str(error)
            self.warn("link", failure)
            time.sleep(POLL_S)
            self._refresh_warnings(heard, None)
            yield None

    def _resume_at(self, end: int, absent_s: float, block: Frame) -> int:
        """Only the clock can tell how much a broken connection lost, but it is always a gap."""
        if end == 0:
            return 0
        self.counters["reconnects"] += 1
        return end + max(1, round(absent_s * (block.rate_hz or 0)) - len(block.samples))

    def _refresh_warnings(self, heard: float, block: Frame | None) -> None:
        now = time.monotonic()
        holding = {
            topic: text for topic, (at, text) in self._raised.items() if now - at < _WARNING_LIFE_S
        }
        failure = holding.pop("link", None)
        if block is None and now - heard > _SILENCE_S + self._block_s:
            cause = f" ({failure})" if failure else ""
            cure = "" if holding else f" {self.advice}"
            holding["link"] = f"{self.address} is silent: no usable samples arrive{cause}.{cure}"
        self.warnings[:] = dict.fromkeys(holding.values())
