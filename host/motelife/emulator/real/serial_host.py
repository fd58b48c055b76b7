"""Runs the fleet's procedures on all of a site's serial lines at once, in virtual time.

It replaces only the fleet's `Port`, which numbers its requests at random and polls too often for a large site.
"""

from collections.abc import Mapping
from typing import TypeVar

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.timeline import Timeline
from motelife.errors import MotelifeError
from motelife.fleet.deploy.schedules import node_schedules
from motelife.fleet.serial import staging
from motelife.fleet.serial.conversation import Conversation, Procedure, RefusedError, reply_to
from motelife.fleet.serial.status import Status, status_by_serial
from motelife.fleet.serial.wiring import NodeError
from motelife.model.real_plan import RealPlan
from motelife_protocol.control import serial_framing

T = TypeVar("T")

_STEP_US = 250_000  # every board has to stop at each step, so short ones slow a large site down
_RESEND_STEPS = 2
_TIMEOUT_US = 60e6
_FIRST_EPOCH = 1


class ScheduleRefusedError(MotelifeError):
    """A board was flashed with radio rules that the plan breaks."""


def install(timeline: Timeline, boards: Mapping[str, EmulatedBoard], plan: RealPlan) -> None:
    """Deploys to boards that have never had a plan. The sink starts last, so that every node hears its first beacon."""
    sink = plan.scenario.sink

    def stage_and_commit(name: str, data: bytes) -> Procedure[int]:
        yield from staging.stage(data, _FIRST_EPOCH)
        return 0 if name == sink else (yield from staging.commit(_FIRST_EPOCH, 0))

    stagings = {name: stage_and_commit(name, data) for name, data in node_schedules(plan).items()}
    for procedures in (stagings, {sink: staging.commit(_FIRST_EPOCH, 0)}):
        for name, outcome in converse(timeline, boards, procedures).items():
            if isinstance(outcome, RefusedError):
                raise ScheduleRefusedError(f"Node {name} refused its schedule: {outcome.reason}.")
            if isinstance(outcome, NodeError):
                raise MotelifeError(f"Emulated node {name} did not take its schedule: {outcome}")


def read_counters(
    timeline: Timeline, boards: Mapping[str, EmulatedBoard], longest_slot_us: float = 0.0
) -> dict[str, dict[str, int]]:
    """What the firmware has counted since it booted, for each node that replies. None does during a slot."""
    requests = {name: status_by_serial() for name in boards if boards[name].powered}
    outcomes = converse(timeline, boards, requests, max(_TIMEOUT_US, 2 * longest_slot_us))
    return {name: status.counters for name, status in outcomes.items() if isinstance(status, Status)}


def converse(
    timeline: Timeline,
    boards: Mapping[str, EmulatedBoard],
    procedures: Mapping[str, Procedure[T]],
    timeout_us: float = _TIMEOUT_US,
) -> dict[str, T | NodeError]:
    conversations = {name: Conversation(procedure) for name, procedure in procedures.items()}
    active = [_Line(boards[name], conversation) for name, conversation in conversations.items()]
    for name in procedures:
        boards[name].line.on_output = lambda: None
        boards[name].line.held_open = True
    while active := [line for line in active if line.conversation.requests]:
        for line in active:
            line.send()
        timeline.run_until(timeline.now_us + _STEP_US)
        for line in active:
            line.receive(timeout_us)
    for name in procedures:
        boards[name].line.held_open = False
    return {name: conversation.outcome for name, conversation in conversations.items()}


class _Line:
    """The host's end of one board's serial line. Call `send` before each step of time, and `receive` after it."""

    def __init__(self, board: EmulatedBoard, conversation: Conversation[T]) -> None:
        self.conversation = conversation
        self._board = board
        self._decoder = serial_framing.Decoder()
        self._number = 1
        self._steps_without_reply = 0

    def send(self) -> None:
        if self._steps_without_reply % _RESEND_STEPS == 0 and not self._board.line.received:
            self._board.host_write(serial_framing.encode(self.conversation.requests[0].message(self._number)))
        self._steps_without_reply += 1

    def receive(self, timeout_us: float) -> None:
        conversation = self.conversation
        for message in self._decoder.feed(self._board.host_read()):
            if conversation.requests and (reply := reply_to(conversation.requests[0], self._number, message)):
                conversation.take_reply(reply)
                self._number, self._steps_without_reply = self._number % 255 + 1, 0
        if self._steps_without_reply * _STEP_US > timeout_us:
            conversation.fail(NodeError("no reply on its serial line."))
