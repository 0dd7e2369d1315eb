"""Where the worker's messages go: to sinks in other processes, and to observers in its own."""

from collections.abc import Callable, Sequence

from pipeline.errors import ArraylocError
from pipeline.stream.messages import Message, pack_message
from pipeline.stream.sender import Sender

# At 1,000 estimates a second, a live sink may stall or restart for ten seconds and miss nothing.
SINK_QUEUE_MESSAGES = 10_000


class Outlets:
    """Observers must never block. `views_wanted` tells whether any of them would use a view."""

    def __init__(
        self,
        senders: Sequence[Sender],
        observers: Sequence[Callable[[Message], None]],
        views_wanted: Callable[[], bool],
    ) -> None:
        self._senders, self._observers, self._views_wanted = senders, observers, views_wanted
        self._live = True
        self._undelivered = 0

    def begin(self, status: Message) -> None:
        """Open a run with a status that is not lost, so that sinks know what to expect."""
        self._live = status["live"]
        for sender in self._senders:
            sender.begin(self._live)
        parts = self._show(status)
        for sender in self._expecting():
            sender.send(parts)

    def wait_for_sinks(self) -> None:
        for sender in self._senders:
            sender.wait_for_receiver()

    def check(self) -> None:
        for sender in self._senders:
            sender.check()

    def want_views(self) -> bool:
        return self._views_wanted() or any(s.wants_views and s.link.peers for s in self._senders)

    def counters(self) -> dict[str, int]:
        disconnects = sum(sender.link.departures for sender in self._senders)
        return {"estimates_undelivered": self._undelivered, "sink_disconnects": disconnects}

    def send_estimate(self, message: Message) -> None:
        parts = self._show(message)
        for sender in self._expecting():
            self._undelivered += not sender.send(parts)

    def pass_on(self, message: Message) -> None:
        """Another stage's message, for the sinks alone. A replay waits for room."""
        parts = pack_message(message)
        for sender in self._expecting():
            sender.send(parts)

    def send_news(self, message: Message) -> None:
        """A status or a view. The next one replaces it, so it is never waited for or kept."""
        parts = self._show(message)
        for sender in self._senders:
            if sender.link.peers and (message["type"] != "view" or sender.wants_views):
                sender.offer(parts)

    def finish(self, status: Message) -> bool:
        """Send the last status, and tell whether every sink confirmed it."""
        parts = self._show(status)
        patient = status["complete"]
        senders = [sender for sender in self._expecting() if patient or sender.link.peers]
        # Each is told, whatever becomes of the others.
        confirmed, errors = [], []
        for sender in senders:
            try:
                confirmed.append(sender.finish(parts, patient=patient))
            except ArraylocError as error:
                errors.append(error)
        if errors:
            raise errors[0]
        return all(confirmed)

    def _show(self, message: Message) -> tuple[bytes, bytes]:
        for observe in self._observers:
            observe(message)
        return pack_message(message)

    def _expecting(self) -> list[Sender]:
        """A replay waits for every sink. A live stream owes nothing to one that never came."""
        return [s for s in self._senders if not self._live or s.has_connected]
