"""The board and radio that an emulated node is given. This file runs under CPython and MicroPython alike.

A node runs from one tick to the next without input from the emulator, so a whole step is one call, or one message
each way when the node is a process of its own.
"""

import json
import struct
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import BinaryIO

    from motelife_firmware.dual_updates.board import Board

NEVER = -1
REQUEST = "<qBff"  # tick, whether to boot first, level, sensed nats
REPLY = "<qBBffffI"  # next tick, awake, on the plan, rate, power, energy price, flow price, deliveries
DELIVERY = "<IIf"  # origin, the slotframe in which it was sensed, nats


class Report:
    """A node's state and output after one step."""

    def __init__(self) -> None:
        self.next_tick = NEVER
        self.awake = self.on_plan = False
        self.rate = self.power = 0.0
        self.prices = (0.0, 0.0)  # λ and ν
        self.sent: list[bytes] = []
        self.delivered: list[tuple[int, int, float]] = []


class StandInBoard:
    """The firmware's `Board`. The same object serves as its `Radio`."""

    def __init__(self, program: "Callable[[Board], Iterator[int]]", schedule: bytes) -> None:
        self.radio = self
        self._program, self._schedule = program, schedule
        self._steps: Iterator[int] = iter(())
        self._report = Report()
        self._inbox: list[bytes] = []
        self._tick, self._level, self._sensed_nats = 0, 1.0, 0.0

    def step(self, tick: int, boot: bool, level: float, sensed_nats: float, packets: list[bytes]) -> Report:
        if boot:
            self._steps, self._report, self._inbox = self._program(self), Report(), []
        self._tick, self._level, self._sensed_nats = tick, level, sensed_nats
        self._inbox.extend(packets)
        report = self._report
        report.sent, report.delivered = [], []
        report.next_tick = tick
        try:
            while report.next_tick <= tick:
                report.next_tick = next(self._steps)
        except StopIteration:
            report.next_tick = NEVER
        return report

    def now(self) -> int:
        return self._tick

    def stored_schedule(self) -> bytes:
        return self._schedule

    def sense(self) -> float:
        return self._sensed_nats

    def deliver(self, origin: int, born: int, nats: float) -> None:
        self._report.delivered.append((origin, born, nats))

    def show_prices(self, energy_price: float, flow_price: float) -> None:
        self._report.prices = (energy_price, flow_price)

    def show_fallback(self, on_plan: bool) -> None:
        self._report.on_plan = on_plan

    def wake(self) -> None:
        self._report.awake = True

    def sleep(self) -> None:
        self._report.awake, self._inbox = False, []

    def tune(self, rate: float, power: float) -> None:
        self._report.rate, self._report.power = rate, power

    def transmit(self, packet: bytes) -> None:
        if not self._report.awake:
            raise RuntimeError("the firmware transmitted with its radio asleep")
        self._report.sent.append(packet)

    def receive(self) -> "bytes | None":
        return self._inbox.pop(0) if self._inbox else None

    def level(self) -> float:
        return self._level


def join_parts(parts: list[bytes]) -> bytes:
    return b"".join(struct.pack("<I", len(part)) + part for part in parts)


def split_parts(data: bytes) -> list[bytes]:
    parts, offset = [], 0
    while offset < len(data):
        start = offset + 4
        offset = start + struct.unpack_from("<I", data, offset)[0]
        parts.append(data[start:offset])
    return parts


def serve(source: "BinaryIO", sink: "BinaryIO") -> None:
    """Run one node. The first message is the stored schedule, and each later one asks for a step."""
    from motelife_firmware.dual_updates.node import run

    board = None
    while size := source.read(4):
        message = source.read(struct.unpack("<I", size)[0])
        if board is None:
            board = StandInBoard(run, message)
            continue
        parts = split_parts(message)
        tick, boot, level, sensed_nats = struct.unpack(REQUEST, parts[0])
        report = board.step(tick, boot, level, sensed_nats, parts[1:])
        state = (report.next_tick, report.awake, report.on_plan, report.rate, report.power)
        packed = struct.pack(REPLY, *(state + report.prices + (len(report.delivered),)))
        deliveries = [struct.pack(DELIVERY, *delivery) for delivery in report.delivered]
        sink.write(join_parts([join_parts([packed] + deliveries + report.sent)]))  # noqa: RUF005


if __name__ == "__main__":
    with open(json.loads(sys.stdin.readline())["pipe"], "wb") as pipe:  # see runtimes/micropython/process.py
        serve(sys.stdin.buffer, pipe)
