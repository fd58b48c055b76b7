"""A test's nodes as emulated boards, in virtual time. Nothing polls, so an idle hour costs next to nothing."""

from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import replace

from motelife.emulator.faults import Fault
from motelife.emulator.hardware.battery import NC_PER_MAH
from motelife.emulator.real.serial_host import converse
from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.user_code import UserCode
from motelife.fleet.gateway.collector import Collector
from motelife.fleet.gateway.roster import longest_slot_s
from motelife.fleet.serial.status import status_by_serial
from motelife.fleet.serial.wiring import NodeError
from motelife.fleet.survey.roll_call import Roll
from motelife.model.real_plan import RealPlan
from motelife.testing.bench import Reading
from motelife_protocol.control import serial_framing
from motelife_protocol.control.records import address_of

_REPLY_S = 60  # beyond the longest slot
_STEPS_PER_SLOTFRAME = 8


class EmulatedBench:
    def __init__(self, plan: RealPlan, code: UserCode | None, runtime: str) -> None:
        self.on_reading: Callable[[Reading], None] = lambda reading: None
        self._plan = plan
        self._exits = ExitStack()
        self.site = self._exits.enter_context(Site(plan.scenario, runtime=runtime, on_bench=True, code=code))
        self._sink = self.site.boards[plan.scenario.sink]
        self._names = {address_of(name): name for name in plan.scenario.ids}
        self._decoder, self._collector = serial_framing.Decoder(), Collector()
        self._before_mah: dict[str, float] = {}

    def close(self) -> None:
        self._exits.close()

    def now_s(self) -> float:
        return self.site.now_s

    def deploy(self) -> None:
        self.site.install(self._plan)
        self._sink.line.on_output = self._read_sink

    def begin(self) -> None:
        self.site.fit_batteries()
        self._before_mah = {name: self.drawn_mah(name) for name in self.site.boards}

    def run_towards(self, end_s: float) -> float:
        step_end_s = min(end_s, self.site.now_s + self._plan.frame_s / _STEPS_PER_SLOTFRAME)
        self.site.run_until(step_end_s)
        return step_end_s

    def roll(self, names: Collection[str]) -> Roll:
        boards = self.site.boards
        requests = {name: status_by_serial() for name in names if boards[name].powered}
        roll = converse(self.site.timeline, boards, requests, 1e6 * (_REPLY_S + longest_slot_s(self._plan)))
        self._sink.line.on_output = self._read_sink  # the sink repeats the records that it sent meanwhile
        return {name: roll.get(name) or NodeError("it has no power.") for name in names}

    def drawn_mah(self, name: str) -> float:
        return sum(self.site.boards[name].drawn_nc().values()) / NC_PER_MAH - self._before_mah.get(name, 0.0)

    def traceback(self, name: str) -> str | None:
        return "\n".join(self.site.boards[name].sensor.failures) or None

    def hidden_faults(self) -> list[str]:
        found: dict[str, str] = {}  # by fault, the first node that has it
        for name, board in self.site.boards.items():
            for clash in board.devices.clashes:
                found.setdefault(f"{clash}.", name)
            if traceback := board.sensor.handler_failure:
                found.setdefault(f"raised in a pin's handler:\n{traceback}", name)
        return [f"At node {name}, your code {fault}" for fault, name in found.items()]

    def inject(self, fault: Fault) -> None:
        """Its time counts from now."""
        self.site.inject(replace(fault, at_s=self.site.now_s + fault.at_s))
        self.site.run_for(0)

    def _read_sink(self) -> None:
        data = self._sink.host_read()
        for message in () if self.site.host_is_away else self._decoder.feed(data):
            records, acknowledgement = self._collector.take(message)
            if acknowledgement:
                self._sink.host_write(serial_framing.encode(acknowledgement))
            for record in (record for record in records if not record.is_report):
                # The true time, as a stamp's few ms of error could let in a reading from before a fake was changed.
                name = self._names[record.origin]
                taken_us = self.site.boards[name].sensor.when_taken_us(record.boots, record.seq, record.payload)
                time_s = self.site.now_s - record.age_ms / 1000 if taken_us is None else taken_us / 1e6
                self.on_reading(Reading(name, record.boots, record.seq, time_s, record.payload))
