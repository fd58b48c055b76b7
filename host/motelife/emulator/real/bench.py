"""Talks to all of a site's boards at once over their serial lines, in virtual time."""

import struct
from collections.abc import Mapping

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.timeline import Timeline
from motelife.errors import MotelifeError
from motelife.fleet.deploy.schedules import node_schedules
from motelife.fleet.serial.status import parse_status
from motelife.model.real_plan import RealPlan
from motelife_protocol import schedule
from motelife_protocol.control import messages, serial_framing

_STEP_US = 250_000  # every board has to stop at each step, so short ones slow a large site down
_REPEAT_STEPS = 2
_PATIENCE_US = 60e6
_FINGERPRINT_BYTES = 8
_PIECE_BYTES = serial_framing.MAX_REQUEST_BYTES - 2 - struct.calcsize(messages.STAGE_BODY)


def install(timeline: Timeline, boards: Mapping[str, EmulatedBoard], plan: RealPlan) -> None:
    """For boards that have never had a plan. The sink starts last, so that every node hears its first beacon."""
    epoch, sink = 1, plan.scenario.sink
    commit = (messages.COMMIT, struct.pack(messages.COMMIT_BODY, epoch, 0))
    requests = {}
    for name, data in node_schedules(plan).items():
        requests[name] = [
            (
                messages.STAGE,
                struct.pack(messages.STAGE_BODY, epoch, schedule.digest(data), len(data), offset)
                + data[offset : offset + _PIECE_BYTES],
            )
            for offset in range(0, len(data), _PIECE_BYTES)
        ] + [commit] * (name != sink)
    for batch in (requests, {sink: [commit]}):
        answers = _converse(timeline, boards, batch)
        for name, asked in batch.items():
            if len(answers[name]) < len(asked):
                raise MotelifeError(f"Emulated node {name} does not answer on its serial line.")
            for result, data in answers[name]:
                if result not in (messages.OK, messages.PARTIAL):
                    reason = data.decode(errors="replace") if result == messages.REFUSED else "it has a plan already"
                    raise MotelifeError(f"Node {name} refused its schedule: {reason}.")


def read_counters(timeline: Timeline, boards: Mapping[str, EmulatedBoard]) -> dict[str, dict[str, int]]:
    """What the firmware has counted since it booted, for each node that answers."""
    requests = {name: [(messages.STATUS, b"")] for name, board in boards.items() if board.powered}
    counters = {}
    for name, answers in _converse(timeline, boards, requests).items():
        for _, status in answers:
            counters[name] = parse_status(status[_FINGERPRINT_BYTES:])[0].counters
    return counters


def _converse(
    timeline: Timeline, boards: Mapping[str, EmulatedBoard], requests: Mapping[str, list[tuple[int, bytes]]]
) -> dict[str, list[tuple[int, bytes]]]:
    """Each node's results and data, as far as it answers."""
    answers: dict[str, list[tuple[int, bytes]]] = {name: [] for name in requests}
    waited_steps = {name: 0 for name, asked in requests.items() if asked}
    decoders = {name: serial_framing.Decoder() for name in requests}
    for name in requests:
        boards[name].line.on_output = lambda: None
        boards[name].line.held_open = True
    while waited_steps:
        for name, steps in waited_steps.items():
            if steps % _REPEAT_STEPS == 0 and not boards[name].line.received:
                kind, arguments = requests[name][len(answers[name])]
                boards[name].host_write(serial_framing.encode(bytes((kind, 1 + len(answers[name]) % 255)) + arguments))
            waited_steps[name] += 1
        timeline.run_until(timeline.now_us + _STEP_US)
        for name in list(waited_steps):
            for answer in decoders[name].feed(boards[name].host_read()):
                if answer[1] == 1 + len(answers[name]) % 255:
                    answers[name].append((answer[2], answer[3:]))
                    waited_steps[name] = 0
            if len(answers[name]) == len(requests[name]) or waited_steps[name] * _STEP_US > _PATIENCE_US:
                del waited_steps[name]
    for name in requests:
        boards[name].line.held_open = False
    return answers
