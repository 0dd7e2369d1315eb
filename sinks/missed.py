"""Counts the estimates or fixes that were sent and this process did not get."""

from collections import Counter

from pipeline.stream.messages import Message
from sinks.sink import RESULTS, result_type

_MAX_RUNS = 1024


class MissedEstimates:
    """Counting starts at a run's first message here: what came earlier was not missed."""

    def __init__(self) -> None:
        self._next_seq: dict[str | None, int] = {}  # by run, the most recently heard last
        self._missed: Counter[str] = Counter()

    def annotate(self, message: Message) -> Message:
        """The message; if it is a status, with a counter of those missed added."""
        if message["type"] in RESULTS:
            run, seq = message.get("run"), message["seq"]
            if (skipped := seq - self._next_seq.pop(run, seq)) > 0:
                self._missed[message["stream"]] += skipped
            self._next_seq[run] = seq + 1
            if len(self._next_seq) > _MAX_RUNS:
                del self._next_seq[next(iter(self._next_seq))]
        elif message["type"] == "status":
            noun = "fixes" if result_type(message) == "fix" else "estimates"
            missed = {f"{noun}_missed_here": self._missed[message["stream"]]}
            return message | {"counters": message["counters"] | missed}
        return message
