"""Runs procedures with nodes over the air, in downlink messages that the host routes and the sink sends.

While no plan runs, nodes forward a message at once, so the host sends one request at a time. In a running network a
message goes down one hop a slotframe, and the host serves all nodes side by side. A joining node gets its messages in
the beacons of the neighbour through which it has asked to join. The host repeats each request until the node replies.
"""

import math
import secrets
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Generic, TypeVar

from motelife.fleet.gateway.joiners import join_of
from motelife.fleet.gateway.pace import Pace
from motelife.fleet.gateway.roster import Roster
from motelife.fleet.gateway.sink import Gateway, Report
from motelife.fleet.serial.conversation import Conversation, Procedure, Request, reply_to
from motelife.fleet.serial.wiring import NodeError
from motelife.model.view import show_duration
from motelife_protocol.control import messages
from motelife_protocol.control.records import MAX_PAYLOAD_BYTES, address_of
from motelife_protocol.link import packets
from motelife_protocol.timing import LEAF_BEACON_EVERY, early_window_period_s

T = TypeVar("T")

_SPARE_SLOTFRAMES = 3  # to wait for a reply, beyond one for each hop
_JOIN_PERIODS = 4  # beacon periods within which a searching node can be expected to ask to join
_DIRECT_TIMEOUT_S = 75.0  # beyond the time that the duty cycle may hold up a request and its reply
_TRIES_PER_WINDOW = 6  # for a node that is probably asleep, in the time for which it then listens
_DIRECT_TIMEOUT_PACKETS = 30  # the time of so many long ones comes on top
_DIRECT_BYTES = packets.HEADER_BYTES + 1 + packets.TAG_BYTES  # of a packet, besides its downlink message
_LEAST_DIRECT_BYTES = 100  # of a packet with a status, from a few hops away
_NOTABLE_S = 600  # the user is told of a longer wait
_DIRECT_TRIES = 8
_SLOTFRAME_TRIES = 3
_MOST_OVERTIME = 10  # times the timeout, while some node has not had its tries
_DIRECT_RELAYING_S = 0.03  # taking a packet in and sending it on, with a collection in between
_DIRECT_SERVICE_S = 0.4  # loading the code that serves it, a write to flash, and the serial line
_CLOCK_SLACK_S = 0.5
_CLOCK_DRIFT = 200e-6  # by which a report's age may err
# A try without a reply adds 1 to the penalty of each link on its route that has carried a reply before.
_UNPROVEN_PENALTY = 16  # what it adds for the other links
_DEAD_PENALTY = 1000  # for a link to a node that may be dead


class SilentError(NodeError):
    """A node did not reply over the air."""


@dataclass
class Exchange(Generic[T]):
    """A conversation with one node, and the state of its present request."""

    name: str
    address: int
    conversation: Conversation[T]
    number: int = 0
    started_s: float = 0.0  # an earlier reply belongs to another request
    asked_s: float = 0.0  # when the sink had all of the first try
    due_s: float = 0.0  # when to send next
    tries: int = 0
    handed_over: int = 0  # requests of this try that the sink has taken
    is_handing_over: bool = False
    route: list[str] = field(default_factory=list)  # of the last try, from the sink
    as_joiner: bool = False

    def restart(self) -> None:
        self.due_s, self.tries, self.handed_over, self.is_handing_over, self.route = 0.0, 0, 0, False, []


class Downlink:
    """Sends downlink messages. `roster` gives the routes: the running plan's, or any that work if there is none."""

    def __init__(self, gateway: Gateway, roster: Roster, has_sleepers: bool = False) -> None:
        """`has_sleepers` says that some nodes have long heard no one, and listen only now and then."""
        self.gateway = gateway
        self.roster = roster
        self.joiners: dict[str, str] = {}  # each with the neighbour that last heard it
        self.depth = roster.depth  # or more, once a node has replied by a longer route
        self._asked_to_join_s: dict[str, float] = {}
        self._penalties: Counter[tuple[str, str]] = Counter()  # by link, from the tries that got no reply
        self._proven: set[tuple[str, str]] = set()
        self._direct = not gateway.status.is_sink
        self._names = {address_of(name): name for name in roster.parents}
        # Likewise those that asked before now. They may have gone since.
        self.earlier_joiners: dict[str, str] = {}
        for address, (name, neighbour) in list(gateway.joiners.last.items()):
            if not self._direct and neighbour in self._names and address_of(self._names.get(address, name)) == address:
                self.earlier_joiners[self._names.get(address, name)] = self._names[neighbour]
            else:
                gateway.joiners.forget(address)
        self._number = secrets.randbelow(255)
        self._progress_s = self._resume_s = 0.0
        self.pace: Pace | None = None  # for a job that sends more messages than the relays could hold
        self._sleep_s = 2 * early_window_period_s(roster.beacon_gap_s) if has_sleepers else 0
        if self._direct and gateway.flashed.most_bytes < _LEAST_DIRECT_BYTES:
            flashed = gateway.flashed
            raise NodeError(
                f"in {flashed.mode.name}, a status takes {flashed.airtime_s(_LEAST_DIRECT_BYTES):.2g} s on the air, "
                f"which is too long for a duty cycle of {flashed.duty_ppm / 10_000:g}% while no plan runs. Flash the "
                "nodes for a faster mode or a channel with a higher duty cycle, or deploy with --ports."
            )

    @property
    def beacon_period_s(self) -> float:
        """The longest that a searching node waits to hear a given neighbour."""
        return max(self.roster.beacon_gap_s, self.gateway.slotframe_s)

    @property
    def request_bytes(self) -> int:
        """The longest request that reaches every node, also one that joins below the deepest."""
        most_bytes = packets.MAX_DOWNLINK_BYTES
        if self._direct:
            most_bytes = min(most_bytes, self.gateway.flashed.most_bytes - _DIRECT_BYTES)
        return most_bytes - len(messages.downlink_message([0] * (self.roster.longest_route + 1), b""))

    def forecast(self, requests: int, request_bytes: int = 0, rounds: int = 1) -> str:
        """A sentence on how long so many requests will take, if that is long.

        In a running network they go side by side, and a round takes a message down to the deepest node and back.
        """
        if self._direct:
            flashed = self.gateway.flashed
            airtime_s = requests * flashed.airtime_s(_DIRECT_BYTES + request_bytes + 4 * self.depth)
            usual_s = max(2 * self.depth * airtime_s, flashed.earning_s(airtime_s - flashed.saved_s))
            return f" That takes about {show_duration(usual_s)}." * (usual_s > _NOTABLE_S)
        usual_s, silent_s = rounds * (self.depth + 1) * self.gateway.slotframe_s, self._timeout_s(self.depth)
        sentence = f" That takes about {show_duration(usual_s)}, and {show_duration(silent_s)} more if one is silent."
        return sentence * (usual_s > _NOTABLE_S)

    def avoid(self, names: Collection[str]) -> None:
        """Route round these nodes where there is a choice."""
        self._penalties.update(
            {(parent, name): _DEAD_PENALTY for name in names for parent in self.roster.ways_up(name)}
        )

    def await_joiners(self, least_s: float = 0.0) -> None:
        """Waits until every searching node could ask to join. Ask the leaves something first, or they skip beacons."""
        waiting_s = _JOIN_PERIODS * self.beacon_period_s + self.gateway.slotframe_s
        until_s, count = max(least_s, self.gateway.now_s + waiting_s), len(self.joiners)
        if (left_s := until_s - self.gateway.now_s) > _NOTABLE_S:
            self.gateway.host.tell(f"Waiting {show_duration(left_s)} for nodes that ask to join.")
        last_s = until_s + _MOST_OVERTIME * waiting_s
        while self.gateway.now_s < until_s:
            self.gateway.wait(until_s)
            self._read_reports({})
            if len(self.joiners) > count:  # it may be one of a crowd, whose requests take turns
                until_s, count = min(last_s, max(until_s, self.gateway.now_s + waiting_s)), len(self.joiners)

    def converse(
        self, procedures: Mapping[str, Procedure[T]], enough: Callable[[set[str]], bool] = lambda unfinished: False
    ) -> dict[str, T | NodeError]:
        """Runs each node's procedure. Stops when `enough(unfinished nodes)`, or when none has replied for long."""
        exchanges = [
            Exchange(name, address_of(name), Conversation(procedure)) for name, procedure in procedures.items()
        ]
        self._complete(exchanges, enough)
        return {exchange.name: exchange.conversation.outcome for exchange in exchanges}

    def call(self, address: int, neighbour: str, procedure: Procedure[T]) -> T | NodeError:
        """Runs a procedure with a node that is known only by its address."""
        exchange = Exchange("", address, Conversation(procedure))
        self.joiners[exchange.name] = neighbour
        self._complete([exchange], lambda unfinished: False)
        del self.joiners[exchange.name]
        return exchange.conversation.outcome

    def round_trip_s(self, name: str) -> float:
        """In a running network: how long the host waits for a reply before it asks again."""
        return (self._depth(name) + _SPARE_SLOTFRAMES) * self.gateway.slotframe_s

    def begin(self, name: str, procedure: Procedure[T]) -> Exchange[T]:
        """In a running network, for a caller that decides itself when to stop: call `advance` until then."""
        exchange = Exchange(name, address_of(name), Conversation(procedure))
        self._number_next(exchange)
        self._resume_s = 0.0
        return exchange

    def advance(self, exchanges: Collection[Exchange[Any]]) -> None:
        """Sends what is due, waits a moment, and takes the replies."""
        pending = {each.address: each for each in exchanges if each.conversation.requests}
        if pending:
            if self.gateway.now_s >= self._resume_s:
                self._resume_s = self._send_by_slotframes(pending)
            self.gateway.wait(self._resume_s)
            if self._read_reports(pending):
                self._resume_s = 0.0

    def is_overdue(self, exchange: Exchange[Any]) -> bool:
        """Whether to give up on a node, however the others fare."""
        if not (exchange.conversation.requests and exchange.tries):
            return False
        timeout_s = self._timeout_s(self._depth(exchange.name))
        if self._is_owed_a_try(exchange) and not self.gateway.host.wait_s:
            timeout_s *= _MOST_OVERTIME
        return self.gateway.now_s >= exchange.asked_s + timeout_s

    def _complete(self, exchanges: list[Exchange[T]], enough: Callable[[set[str]], bool]) -> None:
        gateway = self.gateway
        self._progress_s = gateway.read_clock()
        # At one hop a slotframe the deepest nodes take longest, so they go first.
        order = sorted(exchanges, key=lambda each: self._depth(each.name), reverse=not self._direct)
        pending = {exchange.address: exchange for exchange in order}
        for exchange in pending.values():
            self._number_next(exchange)
        resume_s, timeout_s, left = 0.0, 0.0, None
        while True:
            if self._read_reports(pending) and self._direct:
                resume_s = 0.0
            pending = {address: each for address, each in pending.items() if each.conversation.requests}
            if len(pending) != left:
                left = len(pending)
                if not pending or enough({each.name for each in pending.values()}):
                    break
                timeout_s = self._timeout_s(max(self._depth(each.name) for each in pending.values()))
            if gateway.now_s >= resume_s:
                if self._has_timed_out(pending, timeout_s):
                    break
                resume_s = self._send_directly(pending) if self._direct else self._send_by_slotframes(pending)
            gateway.wait(resume_s)
        self.give_up(pending.values())
        gateway.journal.save(gateway.joiners.changes())

    def give_up(self, exchanges: Collection[Exchange[T]]) -> None:
        roster, gateway, silent = self.roster, self.gateway, {each.name for each in exchanges}
        links = {(parent, name) for name in roster.parents for parent in roster.ways_up(name) if parent in silent}
        behind = set(roster.cut_off_by(links)) if links else set()
        for exchange in exchanges:
            clue = ", though it has asked to join" if exchange.name in self.joiners else ""
            clue = clue or (", nor from the relays on its way" if exchange.name in behind else "")
            exchange.conversation.fail(SilentError(f"no reply over the air{clue}."))
            if exchange.tries >= _SLOTFRAME_TRIES and exchange.name not in self.joiners:
                self.earlier_joiners.pop(exchange.name, None)
                gateway.joiners.forget(exchange.address)

    def _has_timed_out(self, pending: Mapping[int, Exchange[T]], timeout_s: float) -> bool:
        """Whether to give up. A busy host or air can leave nodes short of tries, which extends the timeout."""
        if any(self._is_owed_a_try(each) for each in pending.values()):
            timeout_s *= 1 if self.gateway.host.wait_s else _MOST_OVERTIME
        return self.gateway.now_s >= self._progress_s + timeout_s

    def _is_owed_a_try(self, exchange: Exchange[T]) -> bool:
        if self._direct:
            return exchange.tries < _DIRECT_TRIES
        # A node whose readings arrive is alive, and the host has yet to find the backup links that they take.
        is_delivering = self.gateway.sampled_s.get(exchange.address, -math.inf) > exchange.started_s
        return exchange.tries < _SLOTFRAME_TRIES * (3 if is_delivering else 1) and exchange.due_s < math.inf

    def _depth(self, name: str) -> int:
        return self.roster.depths.get(name, self.roster.depth + 1)

    def _timeout_s(self, depth: int) -> float:
        gateway = self.gateway
        if gateway.host.wait_s is not None:
            return gateway.host.wait_s
        if self._direct:
            long_s = gateway.flashed.airtime_s(MAX_PAYLOAD_BYTES)
            return _DIRECT_TIMEOUT_S + _DIRECT_TIMEOUT_PACKETS * long_s + gateway.flashed.earning_s(2 * long_s)
        joining_s = (_JOIN_PERIODS + LEAF_BEACON_EVERY - 1) * self.beacon_period_s + self._sleep_s
        return 2 * (depth + _SPARE_SLOTFRAMES) * gateway.slotframe_s + joining_s

    def _number_next(self, exchange: Exchange[T]) -> None:
        self._number = self._number % 255 + 1
        exchange.number, exchange.started_s = self._number, self.gateway.now_s
        exchange.restart()

    def _read_reports(self, pending: Mapping[int, Exchange[T]]) -> bool:
        """Takes the replies and join requests that have arrived. Returns whether there was a reply."""
        replied = False
        while self.gateway.reports:
            report = self.gateway.reports.popleft()
            exchange = pending.get(report.origin)
            self._note_joiner(report, exchange)
            slack_s = _CLOCK_SLACK_S + _CLOCK_DRIFT * (self.gateway.now_s - report.made_s)
            if exchange and exchange.conversation.requests and report.made_s >= exchange.started_s - slack_s:
                first, last = exchange.conversation.requests[0], exchange.conversation.requests[-1]
                reply = reply_to(first, exchange.number, report.message)
                if reply := reply or reply_to(last, exchange.number, report.message):
                    exchange.conversation.take_reply(reply)
                    if exchange.tries == 1:  # otherwise the reply may be to a try by another route
                        self._proven.update(pairwise(exchange.route))
                    self.depth = max(self.depth, len(exchange.route) - 1 - exchange.as_joiner)
                    if exchange.as_joiner and exchange.name not in self.joiners and exchange.tries < _SLOTFRAME_TRIES:
                        self.joiners[exchange.name] = exchange.route[-2]
                        self._asked_to_join_s[exchange.name] = report.made_s
                    self._number_next(exchange)
                    self._progress_s, replied = self.gateway.now_s, True
        for name, asked_s in list(self._asked_to_join_s.items()):
            if self.gateway.sampled_s.get(address_of(name), -math.inf) > asked_s:  # it is synchronised again
                del self.joiners[name], self._asked_to_join_s[name]
                self.earlier_joiners.pop(name, None)
                if exchange := pending.get(address_of(name)):
                    exchange.restart()
        return replied

    def _note_joiner(self, report: Report, exchange: Exchange[T] | None) -> None:
        gateway = self.gateway
        join = join_of(report.message)
        if not join or join[1] not in self._names or report.made_s < gateway.now_s - 2 * self.beacon_period_s:
            return
        name = exchange.name if exchange else self._names.get(report.origin, join[0])
        if address_of(name) != report.origin:  # the id was too long to come whole
            return
        if report.made_s < self._asked_to_join_s.get(name, -math.inf):  # reports can overtake each other
            return
        is_first = name not in self.joiners
        if exchange and is_first:
            self._progress_s = gateway.now_s
        self.joiners[name], self._asked_to_join_s[name] = self._names[join[1]], report.made_s
        if exchange and (not exchange.as_joiner or (is_first and exchange.route[-2:-1] != [self.joiners[name]])):
            exchange.restart()

    def _choose_route(self, exchange: Exchange[T]) -> None:
        """Routes a new try. A joining node may be synchronised again, so every third try takes a planned route."""
        name, is_listed = exchange.name, exchange.name in self.roster.parents
        self._penalties.update(
            {link: 1 if link in self._proven else _UNPROVEN_PENALTY for link in pairwise(exchange.route)}
        )
        neighbour = self.joiners.get(name, self.earlier_joiners.get(name))
        exchange.as_joiner = neighbour is not None and not (is_listed and exchange.tries % 3 == 2)
        if neighbour is not None and exchange.as_joiner:
            exchange.route = [*self.roster.route(neighbour, self._penalties), name]
        else:
            exchange.route = self.roster.route(name, self._penalties) if is_listed else []

    def _hand_to_sink(self, exchange: Exchange[T], request: Request) -> bool:
        """Hands a request to the sink. False if the sink has no room for it yet."""
        route = [*map(address_of, exchange.route[1:-1]), exchange.address]
        reply = self.gateway.port.ask(
            Request(messages.POST, messages.downlink_message(route, request.message(exchange.number)))
        )
        if reply.result != messages.BUSY:
            reply.accepted()
        return reply.result != messages.BUSY

    def _send_directly(self, pending: Mapping[int, Exchange[T]]) -> float:
        """Send one request. Returns when the air is free again, should no reply come."""
        exchange = min(pending.values(), key=lambda each: each.tries)
        request = exchange.conversation.requests[0]
        self._choose_route(exchange)
        self._hand_to_sink(exchange, request)
        exchange.tries += 1
        hops = len(exchange.route) - 1
        overhead = packets.DATA_BYTES + 4 * hops
        flashed = self.gateway.flashed
        airtime_s = sum(flashed.airtime_s(overhead + size) for size in (len(request.arguments), request.reply_bytes))
        hop_s = airtime_s + 2 * _DIRECT_RELAYING_S
        # A repeat would only spend more airtime. All relays earn theirs at once, so the wait counts once.
        service_s = _DIRECT_SERVICE_S + request.takes_s + flashed.earning_s(airtime_s)
        now_s = self.gateway.read_clock()
        # After long silence the rest must be asleep, and then listen for the longest gap between beacons at a time.
        round_s = flashed.mode.phy.longest_beacon_gap_s / _TRIES_PER_WINDOW
        is_asleep = now_s > self._progress_s + max(_DIRECT_TIMEOUT_S, round_s)
        pause_s = round_s / len(pending) if is_asleep else 0.0
        return now_s + max(pause_s, hops * hop_s + service_s)

    def _send_by_slotframes(self, pending: Mapping[int, Exchange[T]]) -> float:
        """Send all that is due and that the sink has room for. Returns when to look again."""
        gateway, pace = self.gateway, self.pace
        due = [each for each in pending.values() if each.due_s <= gateway.now_s]
        # Under a pace the first tries never run out, so a second try would wait for ever behind them.
        for exchange in sorted(due, key=lambda each: (-each.tries if pace else each.tries, not each.is_handing_over)):
            requests = [each for each in exchange.conversation.requests if each.is_repeated or not exchange.tries]
            if not exchange.is_handing_over:
                self._choose_route(exchange)
            if not exchange.route:
                exchange.due_s = math.inf  # until it asks to join
                continue
            exchange.is_handing_over = True
            while exchange.handed_over < len(requests) and (not pace or pace.allows(exchange.route, gateway.now_s)):
                if not self._hand_to_sink(exchange, requests[exchange.handed_over]):
                    return gateway.now_s + gateway.slotframe_s / 8
                exchange.handed_over += 1
                if pace:
                    pace.note(exchange.route, gateway.now_s)
            if exchange.handed_over < len(requests):
                continue
            if not exchange.tries:
                self._progress_s = exchange.asked_s = gateway.now_s
            beacons_s = self.beacon_period_s + len(requests) * gateway.slotframe_s if exchange.as_joiner else 0.0
            exchange.due_s = (
                gateway.now_s + (len(exchange.route) - 1 + _SPARE_SLOTFRAMES) * gateway.slotframe_s + beacons_s
            )
            exchange.tries, exchange.handed_over, exchange.is_handing_over = exchange.tries + 1, 0, False
        return gateway.now_s + gateway.slotframe_s / 8
