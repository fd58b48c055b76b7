"""Measuring the gains between nodes, through the sink's port alone.

With no plan running, the nodes take turns to send probes, and those not yet known call back, which finds them hop by
hop. In a running network the nodes listen to each other's beacons instead, and no reading is held up.

Both happen on the home channel. With no plan running, each other channel then has a round of its own. A probe there is
announced on the home channel, so no node stays away for more than a moment.
"""

import secrets
import struct
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from motelife.fleet.gateway.downlink import Downlink
from motelife.fleet.gateway.flashed import FlashedRadio
from motelife.fleet.gateway.roster import Roster
from motelife.fleet.gateway.sink import Gateway
from motelife.fleet.serial.conversation import Procedure, Request, ask
from motelife.fleet.serial.wiring import NodeError
from motelife.model.view import show_duration
from motelife_protocol.control import messages, survey
from motelife_protocol.control.records import address_of

T = TypeVar("T")

PROBES = 16  # with 2 dB of fading, their mean is good to 0.5 dB
_LONGEST_PROBING_S = 4.0  # of airtime. Where all the probes take more, half of them must do, which give 0.7 dB.
_BEACONS = 6
_LONGEST_LISTEN_S = 1800  # listening is dear, so this ends it early,
_LEAST_BEACONS = 3  # unless it would hear fewer than these
_SURE_DB = 12  # a link this far above the sensitivity holds in spite of fading and the chip's offset
_SINK_PATIENCE_S = 60.0  # its request is not repeated, and other packets may be waiting before its probes
_REQUEST_BYTES = 38  # of a packet with a request, on a route of two hops
_NAME_BYTES = 32  # of most ids
_TELL_EVERY = 10
_SLOW_NODE_S = 20  # where one takes longer, the user hears of each


class Heard(NamedTuple):
    packets: int
    level_dbm: float


@dataclass(frozen=True)
class Table:
    """What one node has heard, by the sender's address."""

    power_dbm: float  # at which it was heard itself
    channel: int
    heard: dict[int, Heard]


@dataclass(frozen=True)
class Survey:
    tables: dict[str, Table]
    problems: dict[str, NodeError]
    unheard: frozenset[str] = frozenset()  # joining nodes, which only listened, as they have no slot to send in
    band: int = 0
    mode_keys: dict[str, Any] = field(default_factory=dict)  # those of `[radio]` that select the nodes' radio and mode
    channels: tuple[int, ...] = ()  # all that the sink was flashed for, the home channel first, if there are several
    away: dict[int, dict[str, Table]] = field(default_factory=dict)  # the tables of the other channels


def survey_site(gateway: Gateway, search_s: float = 0.0) -> Survey:
    """`search_s` is how long to call first for nodes that have gone to sleep."""
    gateway.require_sink()
    gateway.warn_of_firmware()
    flashed = gateway.flashed
    if not gateway.status.is_sink:
        token = new_token()
        if _node_s(flashed) > _SLOW_NODE_S:
            gateway.host.tell(_forecast(flashed))
        if search_s:
            discover(gateway, new_token(), survey.CALL_EVERY, search_s)
        downlink = discover(gateway, token, _probes(flashed))
        found = _survey(ask_all(downlink, downlink.roster.parents, lambda: _read_table(token)))
        return _with_other_channels(downlink, _with_channels(found, gateway, flashed))
    gateway.await_switch()
    downlink = Downlink(gateway, gateway.require_roster())
    # A leaf skips most of its beacons until it gets a request, of any kind.
    count = len(downlink.roster.parents) - 1
    gateway.host.tell(f"Asking {count:,} nodes to send all their beacons.{downlink.forecast(count)}")
    greeted = ask_all(downlink, downlink.roster.parents, lambda: ask(_request(survey.GREET, 0)))
    downlink.await_joiners(search_s)
    absent = {
        name: each for name, each in greeted.items() if isinstance(each, NodeError) and name not in downlink.joiners
    }
    outcomes = absent | listen(downlink, (downlink.roster.parents.keys() | downlink.joiners.keys()) - absent.keys())
    return _with_channels(_survey(outcomes, frozenset(downlink.joiners)), gateway, flashed)


def _probes(flashed: FlashedRadio) -> int:
    return PROBES if PROBES * flashed.airtime_s(survey.PROBE_BYTES) <= _LONGEST_PROBING_S else PROBES // 2


def _sounding_s(flashed: FlashedRadio, probes: int) -> float:
    return probes * survey.PROBE_TURNS * survey.turn_ms(round(1e6 * flashed.airtime_s(survey.PROBE_BYTES))) / 1000


def _node_s(flashed: FlashedRadio) -> float:
    """The time that a survey takes for each node. Each of its requests waits until the sink has earned the airtime."""
    probes, airtime_s = _probes(flashed), flashed.airtime_s(_REQUEST_BYTES)
    request_s = max(4 * airtime_s, flashed.earning_s(airtime_s))

    def channel_s(packets: int) -> float:
        """For sending the probes and reading the table. On another channel, each probe takes two packets."""
        unsaved_s = packets * flashed.airtime_s(survey.PROBE_BYTES) + airtime_s - flashed.saved_s
        return max(request_s, _sounding_s(flashed, probes), flashed.earning_s(unsaved_s)) + request_s

    return request_s + channel_s(probes) + len(flashed.channels[1:]) * channel_s(2 * probes)


def _forecast(flashed: FlashedRadio) -> str:
    each = f"a survey takes about {show_duration(_node_s(flashed))} for each node"
    if not (own_s := flashed.earning_s(_probes(flashed) * flashed.airtime_s(survey.PROBE_BYTES))):
        return f"In {flashed.mode.name}, {each}."
    crowded = "Where each node hears dozens, allow twice that."
    limit = f"with a duty cycle of {flashed.duty_ppm / 10_000:g}%"
    return f"In {flashed.mode.name}, {limit}, {each}, and up to {show_duration(own_s)} more. {crowded}"


def _with_channels(found: Survey, gateway: Gateway, flashed: FlashedRadio) -> Survey:
    home = found.tables[gateway.status.name].channel
    channels = tuple(sorted(flashed.channels, key=lambda channel: channel != home))
    return replace(found, band=flashed.band, mode_keys=flashed.mode_keys, channels=channels)


def _with_other_channels(downlink: Downlink, found: Survey) -> Survey:
    """A node that fails on any channel is left out of all."""
    problems, away, probes = dict(found.problems), {}, _probes(downlink.gateway.flashed)
    for channel in found.channels[1:]:
        downlink.gateway.host.tell(f"Measuring channel {channel}.")
        token, names = new_token(), sorted(found.tables.keys() - problems.keys())
        for name in names:
            request = _sounding(downlink, name, survey.SOUND_AWAY, token, channel << 8 | probes, probes)
            if isinstance(outcome := ask_all(downlink, [name], partial(ask, request))[name], NodeError):
                problems[name] = outcome
        read = _survey(ask_all(downlink, names - problems.keys(), partial(_read_table, token)))
        away[channel], problems = read.tables, problems | read.problems

    def kept(tables: dict[str, Table]) -> dict[str, Table]:
        return {name: table for name, table in tables.items() if name not in problems}

    away = {channel: kept(tables) for channel, tables in away.items()}
    return replace(found, tables=kept(found.tables), problems=problems, away=away)


def discover(gateway: Gateway, token: int, probes: int, duration_s: float = 0.0) -> Downlink:
    """Have every node that can be found send its probes, and again until the time is up."""
    parents: dict[str, list[str]] = {gateway.status.name: []}
    probes_sent: dict[str, int] = {}
    calls: dict[tuple[int, str], float] = {}  # a node that has not been greeted, who heard it, and how loud
    sure_dbm, window_s = gateway.flashed.least_dbm + _SURE_DB, gateway.flashed.mode.phy.longest_beacon_gap_s
    is_slow = _node_s(gateway.flashed) > _SLOW_NODE_S
    until_s, wanted = gateway.read_clock() + duration_s, probes
    while True:
        downlink = Downlink(gateway, Roster(dict(parents)))
        waiting = [name for name in downlink.roster.depths if probes_sent.get(name, 0) < wanted]
        loudest = max(calls, key=calls.__getitem__, default=None)
        # A faint caller may yet be heard better by a node whose turn is still to come.
        if loudest and (calls[loudest] >= sure_dbm or not waiting):
            address, neighbour = loudest
            del calls[loudest]
            name = downlink.call(address, neighbour, _greet(token, address))
            if isinstance(name, str):
                parents[name] = [neighbour]
                calls = {call: level for call, level in calls.items() if call[0] != address}
        elif waiting:
            name = waiting[0]
            if name not in probes_sent and (len(probes_sent) % _TELL_EVERY == 1 or (is_slow and probes_sent)):
                gateway.host.tell(f"Found {len(parents):,} nodes so far; {len(waiting):,} have yet to send probes.")
            probes_sent[name] = wanted
            rows = _send_probes(downlink, name, token, wanted, probes)
            known = set(map(address_of, parents))
            calls |= {(address, name): heard.level_dbm for address, heard in rows.items() if address not in known}
        elif gateway.now_s < until_s and wanted + probes <= 0xFFFF:
            round_s = len(parents) * _sounding_s(gateway.flashed, probes)
            gateway.sleep(max(0, window_s / 2 - round_s))  # a sleeping node listens for a window at a time
            wanted += probes
        else:
            return downlink


def listen(downlink: Downlink, names: Collection[str]) -> dict[str, Table | NodeError]:
    """In a running network: have these nodes listen to beacons, and fetch what they heard."""
    gateway, token = downlink.gateway, new_token()
    duration_s = round(min(_LONGEST_LISTEN_S, _BEACONS * downlink.beacon_period_s))
    duration_s = min(survey.MAX_LISTEN_S, max(duration_s, round(_LEAST_BEACONS * downlink.beacon_period_s)))
    started = ask_all(downlink, names, lambda: ask(_request(survey.LISTEN, token, duration_s)))
    gateway.host.tell(f"Listening to beacons for {show_duration(duration_s)}, on {len(started):,} of the nodes.")
    gateway.sleep(duration_s)
    failed = {name: outcome for name, outcome in started.items() if isinstance(outcome, NodeError)}
    return failed | ask_all(downlink, started.keys() - failed.keys(), lambda: _read_table(token))


def ask_all(
    downlink: Downlink, names: Collection[str], procedure: Callable[[], Procedure[T]]
) -> dict[str, T | NodeError]:
    """The gateway's own node, if it is among them, is asked over serial."""
    own = downlink.gateway.status.name
    outcomes: dict[str, T | NodeError] = {own: downlink.gateway.port.run(procedure())} if own in names else {}
    return outcomes | downlink.converse({name: procedure() for name in sorted(names) if name != own})


def _survey(outcomes: Mapping[str, Table | NodeError], unheard: frozenset[str] = frozenset()) -> Survey:
    tables = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Table)}
    problems = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, NodeError)}
    return Survey(tables, problems, unheard)


def new_token() -> int:
    return 1 + secrets.randbelow((1 << 30) - 1)


def _request(step: int, token: int, number: int = 0, takes_s: float = 0.0) -> Request:
    reply_bytes = _NAME_BYTES if step == survey.GREET else 3 + survey.ROW_BYTES * (1 + survey.ROWS_PER_REPLY)
    return Request(messages.SURVEY, struct.pack(survey.REQUEST, step, token, number), takes_s, reply_bytes)


def _greet(token: int, address: int) -> Procedure[str]:
    name = (yield from ask(_request(survey.GREET, token))).decode(errors="replace")
    if address_of(name) != address:
        raise NodeError(f"its id is longer than {messages.MAX_NAME_BYTES} bytes.")
    return name


def _send_probes(downlink: Downlink, name: str, token: int, total: int, probes: int) -> dict[int, Heard]:
    """Has a node send probes, and returns those that called back.

    A node that has fallen silent is reported when its table is read.
    """
    rows = ask_all(downlink, [name], lambda: ask(_sounding(downlink, name, survey.SOUND, token, total, probes)))[name]
    return {} if isinstance(rows, NodeError) else _rows(rows)


def _sounding(downlink: Downlink, name: str, step: int, token: int, number: int, probes: int) -> Request:
    flashed, packets = downlink.gateway.flashed, probes * (2 if step == survey.SOUND_AWAY else 1)
    takes_s = _sounding_s(flashed, probes) + flashed.earning_s(packets * flashed.airtime_s(survey.PROBE_BYTES))
    takes_s += _SINK_PATIENCE_S if name == downlink.gateway.status.name else 0
    return _request(step, token, number, takes_s)


def _read_table(token: int) -> Procedure[Table]:
    heard: dict[int, Heard] = {}
    while True:
        reply = yield from ask(_request(survey.READ, token, len(heard)))
        quarter_dbm, channel, count = struct.unpack_from(survey.TABLE, reply)
        rows = _rows(reply[struct.calcsize(survey.TABLE) :])
        if len(heard) + len(rows) >= count or rows.keys() <= heard.keys():
            return Table(quarter_dbm / 4, channel, heard | rows)
        heard |= rows


def _rows(data: bytes) -> dict[int, Heard]:
    return {address: Heard(count, tenths / 10) for address, count, tenths in struct.iter_unpack(survey.ROW, data)}
