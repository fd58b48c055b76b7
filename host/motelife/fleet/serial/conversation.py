"""Requests, replies and procedures, which are the same on the serial line and over the air.

A procedure, such as staging a schedule, is a generator that does no I/O. It yields a batch of requests, and is sent the
first reply that is not PARTIAL, or else the batch's last reply. A conversation runs one procedure with one node.
"""

from collections.abc import Generator, Sequence
from typing import Generic, NamedTuple, TypeVar

from motelife.fleet.serial.wiring import NodeError
from motelife_protocol.control import messages
from motelife_protocol.control.records import MAX_PAYLOAD_BYTES

T = TypeVar("T")


class RefusedError(NodeError):
    """The node understood the request, and gave a reason for not carrying it out."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"refused: {reason}.")
        self.reason = reason


class Request(NamedTuple):
    """Every request is safe to repeat."""

    kind: int
    arguments: bytes = b""
    takes_s: float = 0.0  # how long the node works before it replies
    reply_bytes: int = MAX_PAYLOAD_BYTES  # the most that its reply is likely to have
    is_repeated: bool = True  # False if the reply to its batch's last request will show whether it arrived

    def message(self, number: int) -> bytes:
        return bytes((self.kind, number)) + self.arguments


class Reply(NamedTuple):
    result: int
    data: bytes

    def accepted(self) -> bytes:
        """The data of an OK reply. Any other raises NodeError."""
        if self.result == messages.REFUSED:
            raise RefusedError(self.data.decode(errors="replace"))
        if self.result != messages.OK:
            raise NodeError("its firmware does not understand this version of motelife. Flash it again.")
        return self.data


Procedure = Generator[Sequence[Request], Reply, T]


def ask(request: Request) -> Procedure[bytes]:
    reply = yield [request]
    return reply.accepted()


def reply_to(request: Request, number: int, message: bytes) -> Reply | None:
    if len(message) >= 3 and message[:2] == bytes((messages.REPLY_FLAG | request.kind, number)):
        return Reply(message[2], message[3:])
    return None


class Conversation(Generic[T]):
    """A procedure under way. The caller sends `requests[0]` until none is left, and then reads `outcome`."""

    outcome: T | NodeError

    def __init__(self, procedure: Procedure[T]) -> None:
        self._procedure = procedure
        self.requests: list[Request] = []
        self._resume(None)

    def take_reply(self, reply: Reply) -> None:
        if reply.result == messages.PARTIAL and len(self.requests) > 1:
            del self.requests[0]
        else:
            self._resume(reply)

    def fail(self, error: NodeError) -> None:
        self.requests, self.outcome = [], error

    def _resume(self, reply: Reply | None) -> None:
        try:
            self.requests = list(next(self._procedure) if reply is None else self._procedure.send(reply))
        except StopIteration as end:
            self.requests, self.outcome = [], end.value
        except NodeError as error:
            self.fail(error)
