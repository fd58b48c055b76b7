"""A thread that drains the outbox into one output, so that an output that blocks or fails holds up nothing else."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable

from motelife.errors import MotelifeError
from motelife.fleet.gateway.journal import JournalError
from motelife.fleet.outputs.feed import Feed

BATCH = 500  # messages, which an output holds in memory at once
IDLE_S = 1.0
_RETRIES_S = (0.25, 5.0)  # the first and the longest

Tell = Callable[[str, dict[str, object]], None]  # an event's kind, and its details


class DeliveryError(MotelifeError):
    """An output takes no more for now. The message is one line, and holds no credential."""


class Output(ABC):
    name: str  # of its cursor, and in events
    is_vital = False  # its failure ends `monitor`
    is_awaited = False  # after its last reading, `monitor --count` waits for it however long it is blocked

    @abstractmethod
    def deliver(self, feed: Feed) -> bool:
        """Hands over some messages, or waits a moment for them. Returns whether there were any."""

    def close(self, feed: Feed) -> None:  # noqa: B027
        """The last call, and also from the courier's thread."""


class Courier(threading.Thread):
    def __init__(self, output: Output, tell: Tell) -> None:
        super().__init__(name=output.name, daemon=True)  # one that is stuck must not keep the process alive
        self.output = output
        self.feed = Feed(output.name, lambda count: self._tell("output-dropped", count=count))
        self.error: Exception | None = None  # that ended it, for the main thread to raise
        self._on_event = tell
        self._causes: set[str] = set()  # those that have been told, while the output is failing
        self._failed_at = 0  # the feed's count of confirmations

    def run(self) -> None:
        try:
            try:
                self._drain()
                self.output.close(self.feed)
            finally:
                self.feed.close()
        except Exception as error:
            self.error = error

    def _drain(self) -> None:
        feed, retry_s = self.feed, _RETRIES_S[0]
        while not feed.closed.is_set():
            was_ending = feed.is_ending
            try:
                is_busy = self.output.deliver(feed)
            except (DeliveryError, JournalError) as error:
                if self.output.is_vital:
                    raise
                self._note_failure(error)
                if was_ending:
                    return
                feed.closed.wait(retry_s)
                retry_s = min(2 * retry_s, _RETRIES_S[1])
                continue
            if self._causes and feed.confirmations > self._failed_at:
                self._causes, retry_s = set(), _RETRIES_S[0]
                self._tell("output-back")
            if was_ending and not is_busy:
                return

    def _note_failure(self, error: MotelifeError) -> None:
        self.feed.save()
        self.feed.rewind()
        if str(error) not in self._causes:  # a broker that was down may come back and refuse the password
            self._causes.add(str(error))
            self._tell("output-lost", cause=str(error))
        self._failed_at = self.feed.confirmations

    def _tell(self, kind: str, **details: object) -> None:
        self._on_event(kind, {"output": self.output.name} | details)
