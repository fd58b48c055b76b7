"""Replaces the user's code on nodes over the air, and waits to see whether each keeps it."""

import hashlib
import math
import struct
from collections.abc import Sequence
from typing import Literal, NamedTuple

from motelife.errors import InputError, MotelifeError
from motelife.fleet.gateway.downlink import Downlink
from motelife.fleet.remote.forecast import BATCH_PIECES, forecast_update
from motelife.fleet.remote.tickets import TICKET, Ticket, ask_ticket, parse_ticket, require_member
from motelife.fleet.serial.conversation import Procedure, Request
from motelife.fleet.serial.status import CODE_FAULTS
from motelife.fleet.serial.wiring import NodeError
from motelife_protocol.board_limits import BANK_BYTES
from motelife_protocol.control import messages, user_code
from motelife_protocol.control.records import address_of
from motelife_protocol.link.auth import CODE_BYTES, Signer

_MOST_STALLS = 6  # tickets in a row that show no progress
_REPORTS = 10  # of the progress, in the time that was forecast


class NodeOutcome(NamedTuple):
    outcome: Literal["updated", "current", "went back", "failed"]
    error: str | None = None


class Update:
    """Of these nodes, or of all but the sink if none is named."""

    def __init__(self, downlink: Downlink, names: Sequence[str], image: bytes) -> None:
        self._downlink, self._image, roster = downlink, image, downlink.roster
        self._names = list(dict.fromkeys(names)) or [name for name, parents in roster.parents.items() if parents]
        for name in self._names:
            require_member(roster, name)
        if len(image) > BANK_BYTES:
            raise InputError(f"These files compile to {len(image):,} bytes, and an update holds up to {BANK_BYTES:,}.")
        self._piece_bytes = downlink.request_bytes - 2 - user_code.PIECE_HEADER_BYTES
        if self._piece_bytes < user_code.TAG_BYTES:
            raise MotelifeError("The network is too many hops deep for an update. Use `motelife flash`.")
        self.forecast = forecast_update(downlink, self._names, math.ceil(len(image) / self._piece_bytes))

    def run(self, key: bytes) -> dict[str, NodeOutcome]:
        downlink, gateway, image = self._downlink, self._downlink.gateway, self._image
        downlink.pace = self.forecast.pace
        updates = {name: _NodeUpdate(name, image, key, self._piece_bytes) for name in self.forecast.order}
        exchanges = {name: downlink.begin(name, update.procedure()) for name, update in updates.items()}
        reported_s = gateway.now_s
        while pending := [each for each in exchanges.values() if each.conversation.requests]:
            if gateway.now_s >= reported_s + self.forecast.duration_s / _REPORTS:
                reported_s, count = gateway.now_s, len(updates)
                left = sum(len(image) - updates[each.name].held_bytes for each in pending) / (count * len(image))
                gateway.host.tell(f"Sent: {1 - left:.0%}. Nodes done: {count - len(pending):,} of {count:,}.")
            downlink.advance(pending)
            if silent := [each for each in pending if downlink.is_overdue(each)]:
                downlink.give_up(silent)
        outcomes = {name: exchanges[name].conversation.outcome for name in self._names}
        return {
            name: NodeOutcome("failed", str(each)) if isinstance(each, NodeError) else each
            for name, each in outcomes.items()
        }


class _NodeUpdate:
    def __init__(self, name: str, image: bytes, key: bytes, size: int) -> None:
        self.held_bytes = 0
        self._address, self._image, self._signer, self._size = address_of(name), image, Signer(key, CODE_BYTES), size
        self._digest = hashlib.sha256(image).digest()
        self._version = user_code.version_of(self._digest)

    def procedure(self) -> Procedure[NodeOutcome]:
        """Each step starts from a ticket, so it goes on after a restart, or where an earlier `update` stopped."""
        ticket = yield from ask_ticket()
        if (ticket.code, ticket.fault, ticket.state) == (self._version, 0, user_code.WORKS):
            return NodeOutcome("current")
        if len(self._image) > ticket.bank_bytes:
            raise NodeError(f"it has room for an update of {ticket.bank_bytes:,} bytes, not {len(self._image):,}.")
        may_be_installed, stalls, most_bytes = False, 0, 0
        while stalls < _MOST_STALLS:
            if may_be_installed and ticket.fault:
                cause = CODE_FAULTS[ticket.fault][1] + (f": {ticket.error}" if ticket.error else ".")
                return NodeOutcome("went back", f"it went back to its old code, as the new one {cause}")
            if may_be_installed and ticket.code == self._version:
                if ticket.state == user_code.WORKS:
                    return NodeOutcome("updated")
                ticket = yield from ask_ticket()
            elif self._held_bytes(ticket) == len(self._image):
                may_be_installed, ticket = True, (yield from self._install(ticket))
            else:
                may_be_installed, ticket = False, (yield from self._send_batch(ticket))
                self.held_bytes = self._held_bytes(ticket)
            stalls, most_bytes = 0 if self.held_bytes > most_bytes else stalls + 1, max(most_bytes, self.held_bytes)
        if ticket.code == self._version:
            raise NodeError("it has the new code, but has not yet taken a reading with it. See `motelife status`.")
        raise NodeError("it keeps losing the update's pieces. It runs its old code.")

    def _held_bytes(self, ticket: Ticket) -> int:
        """How much of this image it has."""
        start = self._image[: ticket.held_bytes]
        is_ours = len(start) == ticket.held_bytes and hashlib.sha256(start).digest().startswith(ticket.held_digest)
        return ticket.held_bytes * is_ours

    def _send_batch(self, ticket: Ticket) -> Procedure[Ticket]:
        pieces = [
            Request(
                messages.CODE_PIECE,
                struct.pack(user_code.PIECE_BODY, ticket.boots, ticket.turn, at) + self._image[at : at + self._size],
                is_repeated=False,
            )
            for at in range(self._held_bytes(ticket), len(self._image), self._size)[:BATCH_PIECES]
        ]
        reply = yield [*pieces, TICKET]
        return (yield from ask_ticket()) if reply.result == messages.STALE else parse_ticket(reply.accepted())

    def _install(self, ticket: Ticket) -> Procedure[Ticket]:
        tag = self._signer.tag_of_code(self._address, ticket.boots, ticket.turn, self._digest)
        reply = yield [Request(messages.INSTALL, struct.pack(user_code.TURN_BODY, ticket.boots, ticket.turn) + tag)]
        if reply.result != messages.STALE:  # which is also the reply to a second try, if the first has worked
            reply.accepted()
        return (yield from ask_ticket())
