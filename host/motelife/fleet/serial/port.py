"""Requests and answers over serial ports, with boards that may be asleep, deaf or absent."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from motelife.fleet.serial.conversation import Answer, Conversation, Request, Talk, answer_to
from motelife.fleet.serial.wiring import BAUD, Line, NodeError, PortBusyError, Wiring, ask_for_turn
from motelife_protocol.control import messages, serial_framing

T = TypeVar("T")

_RESEND_S = 0.25
_NOTICE_S = 5.0
_MAX_OPEN = 64  # pyserial takes five descriptors for a port, and `select` stops at 1,024
# A deaf board is awake for a millisecond now and then, and stays so only if it finds the line busy.
_KNOCK = serial_framing.encode(Request(messages.CLOCK).message(0)).rjust(230, serial_framing.WAKE_BYTE)
_KNOCK_S = len(_KNOCK) * 10 / BAUD
_DRAIN_S = 0.15  # a board reads more slowly than the line, so its buffer is still full of knocks when they end


@dataclass(frozen=True)
class Host:
    """What every job needs from its caller."""

    wiring: Wiring
    timeout_s: float  # for an answer on a serial port
    wait_s: float | None = None  # for a node over the air, on the sink's clock; None works it out from the network
    tell: Callable[[str], None] = lambda progress: None


class Port:
    """One request at a time, repeated until it is answered."""

    def __init__(self, host: Host, name: str, asks_for_turn: bool = True) -> None:
        self.host = host
        self.name = name
        self.may_sleep = True
        self.on_event: Callable[[bytes], None] = lambda message: None
        self._line = open_line(host, name) if asks_for_turn else host.wiring.open(name)
        self._decoder = serial_framing.Decoder()
        self._number = secrets.randbelow(255)  # an earlier program's answers may still be on their way
        self._request: Request | None = None
        self._asked_s = self._resend_s = self._knock_s = 0.0
        self._heard_bytes = self._is_awake = False

    def close(self) -> None:
        self._line.close()

    def write(self, message: bytes) -> None:
        self._line.write(serial_framing.encode(message))

    def start(self, request: Request) -> None:
        self._number = self._number % 255 + 1
        self._request = request
        self._asked_s = self.host.wiring.now_s()
        self._send(request)

    def poll(self) -> Answer | None:
        """Never waits. Call it again within `patience_s`."""
        data = self._line.read()
        self._heard_bytes |= bool(data)
        answer = None
        for message in self._decoder.feed(data):
            if self._request and (answer := answer_to(self._request, self._number, message)):
                self._request = None
            elif len(message) >= 3 and message[0] & messages.REPLY_FLAG and not message[1]:
                self.on_event(message)
                if self._request and self.may_sleep and self.host.wiring.now_s() >= self._resend_s:
                    # At once, as an emulated board soon sleeps again, and once more when the knocks have drained.
                    self._send(self._request)
                    self._is_awake = True
                    self._resend_s = max(self._knock_s, self.host.wiring.now_s()) + _DRAIN_S
        if self._request:
            self._insist(self._request)
        return answer

    def patience_s(self) -> float:
        if not self._request:
            return _RESEND_S
        return max(self._resend_s, self._knock_s - _KNOCK_S) - self.host.wiring.now_s()

    def ask(self, request: Request) -> Answer:
        self.start(request)
        while not (answer := self.poll()):
            self.host.wiring.wait(self.patience_s())
        return answer

    def run(self, talk: Talk[T]) -> T:
        conversation = Conversation(talk)
        while conversation.requests:
            conversation.hear(self.ask(conversation.requests[0]))
        if isinstance(conversation.outcome, NodeError):
            raise conversation.outcome
        return conversation.outcome

    def _send(self, request: Request) -> None:
        self.write(request.message(self._number))
        self._resend_s, self._is_awake = self.host.wiring.now_s() + _RESEND_S, False

    def _insist(self, request: Request) -> None:
        now_s = self.host.wiring.now_s()
        if self._decoder.newer_version:
            raise NodeError(f"the firmware on {self.name} is newer than this motelife. Upgrade motelife.")
        if now_s - self._asked_s > self.host.timeout_s + request.takes_s:
            cause = (
                "It sends something else, so it may not run the firmware: see `motelife flash`."
                if self._heard_bytes
                else "Check that the board has power and was flashed with `motelife flash`."
            )
            raise NodeError(f"no reply on {self.name} in {self.host.timeout_s:g} s. {cause}")
        if now_s < self._resend_s:
            return
        if self._is_awake or not self.may_sleep:
            self._send(request)
        elif now_s >= self._knock_s - _KNOCK_S:
            self._line.write(_KNOCK)
            self._knock_s = max(self._knock_s, now_s) + _KNOCK_S


def open_line(host: Host, name: str) -> Line:
    """A `monitor` that has the port is asked to let go of it."""
    wiring = host.wiring
    deadline_s = wiring.now_s() + host.timeout_s
    while True:
        try:
            return wiring.open(name)
        except PortBusyError:
            if wiring.now_s() > deadline_s:
                raise
            ask_for_turn(wiring, name)
            wiring.wait(_KNOCK_S)


def converse(
    host: Host, ports: Mapping[str, str], talks: Mapping[str, Talk[T]], meanwhile: Callable[[], None] = lambda: None
) -> dict[str, T | NodeError]:
    """Hold each node's talk on its own port, side by side, so that sleeping boards are awaited together."""
    conversations = {name: Conversation(talk) for name, talk in talks.items()}
    queued = [name for name in reversed(conversations) if conversations[name].requests]
    active: dict[str, Port] = {}
    notice_s: float | None = host.wiring.now_s() + _NOTICE_S
    try:
        while queued or active:
            while queued and len(active) < _MAX_OPEN:
                name = queued.pop()
                try:
                    active[name] = Port(host, ports[name])
                    active[name].start(conversations[name].requests[0])
                except NodeError as error:
                    conversations[name].fail(error)
            for name in list(active):
                if not _advance(active[name], conversations[name]):
                    active.pop(name).close()
            meanwhile()
            if active and notice_s is not None and host.wiring.now_s() > notice_s:
                host.tell(f"Waiting for {len(active)} of {len(talks)} ports: a board is deaf while it sleeps.")
                notice_s = None
            host.wiring.wait(min((port.patience_s() for port in active.values()), default=0.0))
    finally:
        for port in active.values():
            port.close()
    return {name: conversation.outcome for name, conversation in conversations.items()}


def _advance(port: Port, conversation: Conversation[T]) -> bool:
    """Whether there is more to say."""
    try:
        if conversation.requests and (answer := port.poll()):
            conversation.hear(answer)
            if conversation.requests:
                port.start(conversation.requests[0])
    except NodeError as error:
        conversation.fail(error)
    return bool(conversation.requests)
