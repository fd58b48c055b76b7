"""A node's ticket, which every command and update must name. The protocol's control/user_code.py says why."""

import struct
from typing import NamedTuple

from motelife.errors import InputError
from motelife.files.stored.validation import suggestion
from motelife.fleet.gateway.downlink import Downlink
from motelife.fleet.gateway.roster import Roster
from motelife.fleet.gateway.sink import Gateway
from motelife.fleet.serial.conversation import Procedure, Request, ask
from motelife.fleet.serial.wiring import NodeError
from motelife_protocol.control import messages, user_code

TICKET = Request(messages.TICKET)

_BODY = struct.Struct(user_code.TICKET_BODY)


class Ticket(NamedTuple):
    boots: int
    turn: int
    node_ms: int
    code: int  # its version
    fault: int
    state: int
    bank_bytes: int
    held_bytes: int  # in the spare bank
    held_digest: bytes  # the start of their SHA-256
    error: str  # what its last update failed with, unless it has restarted since


def parse_ticket(data: bytes) -> Ticket:
    if len(data) < _BODY.size:
        raise NodeError("its firmware does not understand this version of motelife. Flash it again.")
    return Ticket._make((*_BODY.unpack_from(data), data[_BODY.size :].decode(errors="replace")))


def ask_ticket() -> Procedure[Ticket]:
    return parse_ticket((yield from ask(TICKET)))


def running_downlink(gateway: Gateway) -> Downlink:
    """To the nodes of the plan that the sink runs."""
    gateway.require_sink()
    if not gateway.status.is_sink:
        raise NodeError("it runs no plan. Run `motelife deploy` first.")
    gateway.await_switch()
    return Downlink(gateway, gateway.require_roster())


def require_member(roster: Roster, name: str) -> None:
    if name not in roster.parents:
        raise InputError(f'The running plan has no node "{name}".{suggestion(name, list(roster.parents))}')
    if not roster.parents[name]:
        raise InputError(f'Node "{name}" is the sink, which runs none of your code.')
