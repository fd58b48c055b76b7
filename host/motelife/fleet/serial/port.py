"""Requests and replies over serial ports, with boards that may be asleep, deaf or absent."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from motelife.fleet.serial.conversation import Conversation, Procedure, Reply, Request, reply_to
from motelife.fleet.serial.wiring import BAUD, Line, NodeError, PortBusyError, Wiring, ask_for_turn, turn_is_kept
from motelife_protocol.control import messages, serial_framing

T = TypeVar("T")

_RESEND_S = 0.25
_RESENDS_MEANWHILE = 50  # of a request that takes long, whose node should not be kept from its work
_NOTICE_S = 5.0
_MAX_OPEN = 64  # pyserial takes five descriptors for a port, and `select` stops at 1,024
# A board that is deaf in sleep wakes for a millisecond now and then, and stays awake only if it finds the line busy.
# So the host fills the line with bursts: wake bytes, and a harmless request.
_WAKE_BURST = serial_framing.encode(Request(messages.CLOCK).message(0)).rjust(230, serial_framing.WAKE_BYTE)
_WAKE_BURST_S = len(_WAKE_BURST) * 10 / BAUD
_DRAIN_S = 0.15  # a board reads more slowly than the line, so its buffer is still full when the bursts end


@dataclass(frozen=True)
class Host:
    """The serial ports, timeouts and progress output that a job gets from its caller."""

    wiring: Wiring
    timeout_s: float  # for a reply on a serial port
    wait_s: float | None = None  # for a node over the air, on the sink's clock; None works it out from the network
    tell: Callable[[str], None] = lambda progress: None


class Port:
    """A node's serial port. It sends one request at a time, and repeats it until the node replies."""

    def __init__(self, host: Host, name: str, asks_for_turn: bool = True) -> None:
        self.host = host
        self.name = name
        self.may_sleep = True
        self.busy_s = 0  # for how long a slot may keep the node from replying, beyond the host's timeout
        self.on_event: Callable[[bytes], None] = lambda message: None
        self.after_events: Callable[[], None] = lambda: None  # runs once in each poll
        self._line = open_line(host, name) if asks_for_turn else host.wiring.open(name)
        self._decoder = serial_framing.Decoder()
        self._number = secrets.randbelow(255)  # an earlier program's replies may still be on their way
        self._request: Request | None = None
        self._asked_s = self._resend_s = self._burst_end_s = 0.0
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

    def poll(self) -> Reply | None:
        """The reply, if it has come. It never waits: call it again within `next_poll_s`."""
        data = self._line.read()
        self._heard_bytes |= bool(data)
        reply = None
        for message in self._decoder.feed(data):
            if self._request and (reply := reply_to(self._request, self._number, message)):
                self._request = None
            elif len(message) >= 3 and message[0] & messages.REPLY_FLAG and not message[1]:
                self.on_event(message)
                if self._request and self.may_sleep and self.host.wiring.now_s() >= self._resend_s:
                    # At once, as an emulated board soon sleeps again, and once more when the bursts have drained.
                    self._send(self._request)
                    self._is_awake = True
                    self._resend_s = max(self._burst_end_s, self.host.wiring.now_s()) + _DRAIN_S
        self.after_events()
        if self._request:
            self._repeat_or_fail(self._request)
        return reply

    def next_poll_s(self) -> float:
        if not self._request:
            return _RESEND_S
        return max(self._resend_s, self._burst_end_s - _WAKE_BURST_S) - self.host.wiring.now_s()

    def ask(self, request: Request) -> Reply:
        self.start(request)
        while not (reply := self.poll()):
            self.host.wiring.wait(self.next_poll_s())
        return reply

    def run(self, procedure: Procedure[T]) -> T:
        conversation = Conversation(procedure)
        while conversation.requests:
            conversation.take_reply(self.ask(conversation.requests[0]))
        if isinstance(conversation.outcome, NodeError):
            raise conversation.outcome
        return conversation.outcome

    def _send(self, request: Request) -> None:
        self.write(request.message(self._number))
        pause_s = max(_RESEND_S, request.takes_s / _RESENDS_MEANWHILE)
        self._resend_s, self._is_awake = self.host.wiring.now_s() + pause_s, False

    def _repeat_or_fail(self, request: Request) -> None:
        now_s = self.host.wiring.now_s()
        if self._decoder.newer_version:
            raise NodeError(f"the firmware on {self.name} is newer than this motelife. Upgrade motelife.")
        if now_s - self._asked_s > self.host.timeout_s + self.busy_s + request.takes_s:
            cause = (
                "It sends something else, so it may not run the firmware: see `motelife flash`."
                if self._heard_bytes
                else "Check that the board has power and was flashed with `motelife flash`."
            )
            raise NodeError(f"no reply on {self.name} in {self.host.timeout_s + self.busy_s:g} s. {cause}")
        if now_s < self._resend_s:
            return
        if self._is_awake or not self.may_sleep:
            self._send(request)
        elif now_s >= self._burst_end_s - _WAKE_BURST_S:
            self._line.write(_WAKE_BURST)
            self._burst_end_s = max(self._burst_end_s, now_s) + _WAKE_BURST_S


def open_line(host: Host, name: str) -> Line:
    """Opens the port. If a `monitor` holds it, asks that to release it, or waits until its work has ended."""
    wiring, has_told = host.wiring, False
    deadline_s = wiring.now_s() + host.timeout_s
    while True:
        try:
            return wiring.open(name)
        except PortBusyError:
            if turn_is_kept(wiring, name):
                deadline_s = wiring.now_s() + host.timeout_s
                if not has_told:
                    has_told = True
                    host.tell(
                        f"Waiting for {name}: `monitor` is sending a command, which can take minutes, "
                        "or mending the network, which can take hours."
                    )
            if wiring.now_s() > deadline_s:
                raise
            ask_for_turn(wiring, name)
            wiring.wait(_WAKE_BURST_S)


def converse(
    host: Host,
    ports: Mapping[str, str],
    procedures: Mapping[str, Procedure[T]],
    meanwhile: Callable[[], None] = lambda: None,
) -> dict[str, T | NodeError]:
    """Runs each node's procedure on its own port, all at once, so that sleeping boards are awaited together."""
    conversations = {name: Conversation(procedure) for name, procedure in procedures.items()}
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
                host.tell(f"Waiting for {len(active)} of {len(procedures)} ports: a board is deaf while it sleeps.")
                notice_s = None
            host.wiring.wait(min((port.next_poll_s() for port in active.values()), default=0.0))
    finally:
        for port in active.values():
            port.close()
    return {name: conversation.outcome for name, conversation in conversations.items()}


def _advance(port: Port, conversation: Conversation[T]) -> bool:
    """Takes any reply and sends the next request. Returns whether the conversation goes on."""
    try:
        if conversation.requests and (reply := port.poll()):
            conversation.take_reply(reply)
            if conversation.requests:
                port.start(conversation.requests[0])
    except NodeError as error:
        conversation.fail(error)
    return bool(conversation.requests)
