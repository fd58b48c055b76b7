"""Conversations with one node, written once for the serial line and for the air.

A talk is a generator. It yields the requests of one exchange, and is sent the first answer that is not PARTIAL.
"""

from collections.abc import Generator, Sequence
from typing import Generic, NamedTuple, TypeVar

from motelife.fleet.serial.wiring import NodeError
from motelife_protocol.control import messages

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
    takes_s: float = 0.0  # how long the node works before it answers

    def message(self, number: int) -> bytes:
        return bytes((self.kind, number)) + self.arguments


class Answer(NamedTuple):
    result: int
    data: bytes

    def accepted(self) -> bytes:
        if self.result == messages.REFUSED:
            raise RefusedError(self.data.decode(errors="replace"))
        if self.result != messages.OK:
            raise NodeError("its firmware does not understand this version of motelife. Flash it again.")
        return self.data


Talk = Generator[Sequence[Request], Answer, T]


def ask(request: Request) -> Talk[bytes]:
    answer = yield [request]
    return answer.accepted()


def answer_to(request: Request, number: int, message: bytes) -> Answer | None:
    if len(message) >= 3 and message[:2] == bytes((messages.REPLY_FLAG | request.kind, number)):
        return Answer(message[2], message[3:])
    return None


class Conversation(Generic[T]):
    """A talk under way. It has ended, with an outcome, once no requests are left."""

    outcome: T | NodeError

    def __init__(self, talk: Talk[T]) -> None:
        self._talk = talk
        self.requests: list[Request] = []
        self._resume(None)

    def hear(self, answer: Answer) -> None:
        if answer.result == messages.PARTIAL and len(self.requests) > 1:
            del self.requests[0]
        else:
            self._resume(answer)

    def fail(self, error: NodeError) -> None:
        self.requests, self.outcome = [], error

    def _resume(self, answer: Answer | None) -> None:
        try:
            self.requests = list(next(self._talk) if answer is None else self._talk.send(answer))
        except StopIteration as end:
            self.requests, self.outcome = [], end.value
        except NodeError as error:
            self.fail(error)
