"""`--events`: a file of JSON Lines."""

from pathlib import Path

from motelife.errors import InputError
from motelife.fleet.gateway.journal import READING, may_pass
from motelife.fleet.outputs.courier import BATCH, IDLE_S, DeliveryError, Output
from motelife.fleet.outputs.descriptors import write_lines
from motelife.fleet.outputs.feed import Feed


class EventsFile(Output):
    name = "events"

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._append("")
        except OSError as error:
            if not may_pass(error):
                raise InputError(self._explained(error)) from None

    def deliver(self, feed: Feed) -> bool:
        if not (messages := feed.take(BATCH)):
            feed.wait(IDLE_S)
            return False
        if text := "".join(message.text + "\n" for message in messages if message.kind != READING):
            try:
                self._append(text)
            except OSError as error:
                raise DeliveryError(self._explained(error)) from None
        feed.confirm(messages[-1].row)
        return True

    def _append(self, text: str) -> None:
        with self._path.open("ab", buffering=0) as file:  # opened each time, so that logs can be rotated
            write_lines(file.fileno(), text.encode())

    def _explained(self, error: OSError) -> str:
        return f"Cannot write {self._path}: {error.strerror}."
