"""Calls `command(data)` in nodes' reading modules: at most once, and never after the command has expired."""

import struct
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from motelife.errors import InputError
from motelife.fleet.gateway.downlink import Downlink
from motelife.fleet.gateway.sink import Gateway
from motelife.fleet.remote.tickets import ask_ticket, require_member, running_downlink
from motelife.fleet.serial.conversation import Procedure, Request
from motelife.fleet.serial.wiring import NodeError
from motelife.model.view import show_duration
from motelife_protocol.control import messages, user_code
from motelife_protocol.control.records import MASK

LONGEST_EXPIRY_S = 86_400  # a node's clock tells times apart for six days

_LEAST_EXPIRY_S = 600
_EXPIRY_ROUND_TRIPS = 4  # it takes one and a half to run a command, if nothing is lost
_LATE_ROUND_TRIPS = 2  # the reply to one that has run may still come after it has expired
_MOST_TICKETS = 3

Outcome = bytes | None | NodeError  # what `command` returned, or why there is nothing


class Command(NamedTuple):
    node: str
    data: bytes
    waited_s: float = 0.0  # since it was given
    expiry_s: float | None = None  # likewise. None works it out from the network.


class UnsureError(NodeError):
    """The command may have run. With any other error it has not, unless that says so."""


class _Delivery:
    """One command on its way."""

    def __init__(self, downlink: Downlink, command: Command) -> None:
        require_member(downlink.roster, command.node)
        if len(command.data) > (most_bytes := downlink.request_bytes - 2 - user_code.COMMAND_BYTES):
            raise InputError(f"A command holds up to {most_bytes} bytes in this network, not {len(command.data):,}.")
        self.command, self._gateway = command, downlink.gateway
        self._round_trip_s = downlink.round_trip_s(command.node)
        self.expiry_s = command.expiry_s or min(
            LONGEST_EXPIRY_S, max(_LEAST_EXPIRY_S, _EXPIRY_ROUND_TRIPS * self._round_trip_s)
        )
        self._expires_at_s = self._gateway.read_clock() + self.expiry_s - command.waited_s
        self._may_have_run = False
        self.exchange = downlink.begin(command.node, self._procedure())

    def outcome(self) -> tuple[Outcome] | None:
        """None while it is under way."""
        conversation, late_s = self.exchange.conversation, self._gateway.now_s - self._expires_at_s
        if not conversation.requests:
            return (conversation.outcome,)
        if late_s > 0 and not self._may_have_run:
            return (NodeError(f"no reply over the air in {show_duration(self.expiry_s)}. The command has not run."),)
        if late_s > _LATE_ROUND_TRIPS * self._round_trip_s:
            return (UnsureError("no reply over the air. The command may have run, and has now expired."),)
        return None

    def _procedure(self) -> Procedure[bytes | None]:
        boots = None
        for _ in range(_MOST_TICKETS):
            if self._gateway.now_s >= self._expires_at_s and not self._may_have_run:
                break
            ticket = yield from ask_ticket()
            if boots not in (None, ticket.boots):
                raise UnsureError("it has restarted, and may have run the command just before. It will not now.")
            # The node read its clock before now, so by that clock the command expires a little early.
            left_ms = round(1000 * (self._expires_at_s - self._gateway.now_s))
            if left_ms <= 0:
                break
            header = struct.pack(user_code.COMMAND_BODY, ticket.boots, ticket.turn, ticket.node_ms + left_ms & MASK)
            boots, self._may_have_run = ticket.boots, True
            reply = yield [Request(messages.COMMAND, header + self.command.data)]
            if reply.result == messages.EXPIRED:
                break
            if reply.result != messages.STALE:  # or else it has restarted, or an abandoned command took the turn
                return _returned(reply.accepted())
        raise NodeError(f"the command expired after {show_duration(self.expiry_s)}, and has not run.")


def _returned(data: bytes) -> bytes | None:
    if data[:1] == bytes((user_code.FAILED,)):
        raise NodeError(f"its command() ran, and failed: {data[1:].decode(errors='replace')}")
    return data[1:] if data[:1] == bytes((user_code.RETURNED_BYTES,)) else None


def send_command(gateway: Gateway, command: Command) -> Outcome:
    downlink = running_downlink(gateway)
    delivery = _Delivery(downlink, command)
    usual_s = 2 * (downlink.roster.depths[command.node] + 1) * gateway.slotframe_s
    gateway.host.tell(
        f"Sending. The reply takes about {show_duration(usual_s)}. "
        f"The command expires in {show_duration(delivery.expiry_s)}, even if you stop waiting."
    )
    while not (ended := delivery.outcome()):
        downlink.advance([delivery.exchange])
    return ended[0]


def run_commands(
    gateway: Gateway,
    next_commands: Callable[[Collection[str]], Sequence[Command]],
    on_outcome: Callable[[Command, Outcome], None],
) -> None:
    """Runs commands side by side, until none is left. `next_commands` may give one for each node that is not busy.

    If the sink fails, each command under way gets an UnsureError before that is raised.
    """
    downlink = running_downlink(gateway)
    deliveries: dict[str, _Delivery] = {}
    starting: list[Command] = []
    try:
        while (starting := list(next_commands(deliveries.keys()))) or deliveries:
            while starting:
                try:
                    deliveries[starting[0].node] = _Delivery(downlink, starting[0])
                except InputError as error:
                    on_outcome(starting[0], NodeError(str(error)))
                del starting[0]
            downlink.advance([each.exchange for each in deliveries.values()])
            for name, delivery in list(deliveries.items()):
                if ended := delivery.outcome():
                    del deliveries[name]
                    on_outcome(delivery.command, ended[0])
    finally:
        for command in starting:
            on_outcome(command, NodeError("the gateway was interrupted. The command has not run."))
        for delivery in deliveries.values():
            on_outcome(delivery.command, UnsureError("the gateway was interrupted. The command may run, or have run."))
