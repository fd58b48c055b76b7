"""Judges a board's own measurements of its wiring, memory and speed, and has it rehearse a slot of each kind."""

import math
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any

from pydantic import ValidationError

from motelife.errors import InputError, MotelifeError
from motelife.files.stored.scenario import PROFILE_FORMAT
from motelife.fleet.flashing import image
from motelife.fleet.flashing.lending import lend
from motelife.fleet.flashing.node_settings import SETTINGS, parse_settings
from motelife.fleet.flashing.radios.findings import Check, part_for
from motelife.fleet.flashing.region import radio_from
from motelife.fleet.flashing.repl import BoardCodeError, Repl, open_repl
from motelife.fleet.serial.deadlines import DEADLINES
from motelife.fleet.serial.port import Host
from motelife.model.boards import LEAST_QUEUE_BYTES
from motelife.model.figures import Board
from motelife.model.node_figures import timing_of
from motelife.model.radios.radio import RealRadio
from motelife.synthetic import chain
from motelife_protocol.control.records import address_of
from motelife_protocol.control.serial_framing import ENVELOPE_BYTES, MAX_MESSAGE_BYTES
from motelife_protocol.link.auth import buffer_for_packets
from motelife_protocol.schedule import ANNOUNCE, RECEIVE, SEND, WHOLE_SHARE, Schedule, Slot
from motelife_protocol.timing import SERIAL_RECORD_WORK, Timing

_OWN_BYTES = 500  # what the rehearsal has loaded, less all that a busy node needs beside its queue and its driver
_DRIVER_BYTES = 8000
_LEAST_OPCODE_US = 0.01  # a hundred times as fast as any of these boards
_TOLERANCE = 1.1

# Code is kept from the heap's start, as in main.py. Otherwise allocating would be slower than on a running node.
# It is a command of its own, since what the compiler leaves on the stack would keep one of the buffers alive.
_RESERVE_NURSERY = "nursery = [bytearray(480) for _ in range(16)]"
_MEASURE = f"""
sys.path.insert(0, {image.FOLDER!r})
{{}}from motelife_firmware.boards.selftest import measure
measured = measure(nursery, mode)
"""
_MEASURE_HEAP = f"""
sys.path.insert(0, {image.FOLDER!r})
{{}}from motelife_firmware.boards.rehearsal import measure_heap
measured = measure_heap(nursery, buffers)
rehearse = measured.pop("rehearse")
"""
_SIGNS_OF_OTHER_FIRMWARE = ("ImportError", "ModuleNotFoundError", "TypeError")

_SLOTS, _SLOTS_WITH_PROFILE = "slots", "slots, with the profile"
_REHEARSING_NODE = "selftest"
_REHEARSAL_QUEUE_BYTES = 4000
_REHEARSAL_WINDOW_US = 2_000_000  # room for the longest packet on the slowest board
# Each kind of slot, in the order in which the board takes them, with its planned moments.
_MOMENTS = {
    SEND: (DEADLINES["late_first_packet"], DEADLINES["late_ack_listen"]),
    RECEIVE: ("listening in time for a child's packet", DEADLINES["late_ack"]),
    ANNOUNCE: (DEADLINES["late_beacon"],),
}


@dataclass(frozen=True)
class Figure:
    """A key of the `[board]` table."""

    name: str
    assumed: float
    measured: float
    holds: bool  # a plan that assumes it will run on this board


@dataclass(frozen=True)
class Selftest:
    model: str
    checks: list[Check]
    figures: list[Figure]
    battery_v: float

    def faults(self) -> list[Check]:
        """The failed checks that planning with the profile would not mend."""
        return [check for check in self.checks if not check.passed and check.name != _SLOTS]

    def profile(self) -> str:
        """The text of a file for a scenario's `board.profile`."""
        lines = ["# Measured by `motelife selftest`. Add awake_ma and sleep_ma from a meter."]
        lines += [f"format = {PROFILE_FORMAT}", "", "[board]", f'model = "{self.model}"']
        return "\n".join(lines + [f"{figure.name} = {figure.measured}" for figure in self.figures]) + "\n"


def selftest(host: Host, port: str, assumed: Board | None = None, planned: RealRadio | None = None) -> Selftest:
    """`assumed` and `planned` are a site's. The board's model has default figures. The node starts again afterwards."""
    with open_repl(host, port) as repl:
        if assumed and assumed.model != repl.model:
            raise InputError(f"The site is planned for the {assumed.model}, but the board on {port} is a {repl.model}.")
        if not {image.FOLDER, image.MAIN} <= set(repl.value_of("os.listdir()")):
            raise MotelifeError(f"The board has no firmware yet. Run: motelife flash {port} --id ID")
        radio = _flashed_radio(repl)
        if planned and planned.model != radio.model:
            raise InputError(
                f"The site is planned for the {planned.TITLE}, but {port} is flashed for the {radio.TITLE}."
            )
        try:
            assumed = assumed or Board.model_validate({"model": repl.model})
            measured = _measured(repl, radio, "selftest", f"mode = {radio.phy.mode}", _MEASURE)
            repl.start_afresh()  # the Nucleo's heap cannot hold both parts
            measured |= _measured(repl, radio, "rehearsal", _reserve_buffers(radio), _MEASURE_HEAP)
            result = judge(measured, assumed, radio)
            if result.faults():
                return result
            return replace(result, checks=result.checks + _slot_checks(repl, assumed, radio, result.figures))
        except BoardCodeError as error:
            message = f"The firmware cannot run on the board on {port}:\n{error}"
            if str(error).rpartition("\n")[2].startswith(_SIGNS_OF_OTHER_FIRMWARE):
                message += f"\nIt seems to be from another version of motelife. Run: motelife flash {port} --id ID"
            raise MotelifeError(message) from error


def _flashed_radio(repl: Repl) -> RealRadio:
    """In its usual mode, since no test depends on the mode and a slow one would take long."""
    has_settings = PurePosixPath(SETTINGS).name in repl.value_of(f"os.listdir({image.FOLDER!r})")
    settings = parse_settings(repl.fs_readfile(SETTINGS) if has_settings else b"", repl.device_name)
    if not settings.radio:
        raise MotelifeError(f"The board's settings are damaged. Run: motelife flash {repl.device_name} --id ID")
    return radio_from({"model": settings.radio["model"]}, "The board's settings")


def _reserve_buffers(radio: RealRadio) -> str:
    packet_bytes = radio.phy.max_packet_bytes + radio.phy.checksum_bytes
    air_bytes = len(buffer_for_packets(max(packet_bytes, MAX_MESSAGE_BYTES + ENVELOPE_BYTES)))
    return f"buffers = bytearray(4096), bytearray({air_bytes}), bytearray({packet_bytes})"


def _measured(repl: Repl, radio: RealRadio, module: str, preparation: str, measurement: str) -> dict[str, Any]:
    for command in (_RESERVE_NURSERY, preparation):  # before the lending, whose objects would take the heap's start
        repl.exec(command)
    repl.exec(measurement.format(lend(repl, radio, module)))
    return dict(repl.value_of("measured"))


def judge(measured: dict[str, Any], assumed: Board, radio: RealRadio) -> Selftest:
    room_bytes = measured["free_bytes"] + _OWN_BYTES - _DRIVER_BYTES
    memory = f"{measured['free_bytes'] / 1000:.0f} kB free after importing the firmware"
    memory += f", which leaves up to {max(0, room_bytes):,} bytes for the queue"
    checks = [*_radio_checks(measured, radio), Check("memory", room_bytes >= LEAST_QUEUE_BYTES, memory)]
    if measured["opcode_us"] < _LEAST_OPCODE_US:
        untimed = "Its Python takes no time, as on an emulated board with line numbers or another site's radio."
        return Selftest(assumed.model, [*checks, Check("speed", False, untimed)], [], measured["battery_mv"] / 1000)
    queue_bytes = max(LEAST_QUEUE_BYTES, min(assumed.queue_bytes, room_bytes))
    figures = [
        *_speed_figures(measured, assumed),
        _at_most("flash_page_us", assumed.flash_page_us, measured["flash_page_us"]),
        *_clock_figures(measured, assumed),
        Figure("queue_bytes", assumed.queue_bytes, queue_bytes, queue_bytes == assumed.queue_bytes),
    ]
    return Selftest(assumed.model, checks, figures, measured["battery_mv"] / 1000)


def _radio_checks(measured: dict[str, Any], radio: RealRadio) -> list[Check]:
    """Stops at a fault, as that would make the later checks fail too."""
    checks = []
    for check in part_for(radio.model).wiring_checks(measured):
        checks.append(check)
        if not check.passed:
            return checks
    sleeps = measured["radio_sleeps"]
    detail = "sleeps and wakes" if sleeps else "It does not wake in time. Check the supply."
    return [*checks, Check("radio sleep", sleeps, detail)]


def _at_most(name: str, assumed: float, measured: float, most: float = 0) -> Figure:
    """`most` is what plans allow for, where that is more than they assume."""
    floor = next((rule.ge for rule in Board.model_fields[name].metadata if hasattr(rule, "ge")), 0)
    measured = round(max(floor, measured), 2)
    return Figure(name, assumed, measured, measured <= max(assumed, most) * _TOLERANCE)


def _speed_figures(measured: dict[str, Any], assumed: Board) -> list[Figure]:
    usual = Board.model_validate({"model": assumed.model})
    speed = round(usual.opcode_us / measured["opcode_us"], 3)

    def at_speed_1(name: str) -> Figure:
        """The planner divides these by `cpu_speed`."""
        figure = getattr(assumed, name)
        return _at_most(name, figure, measured[name] * speed, figure * speed / assumed.cpu_speed)

    # The default `spi_call_us` stands for the code of a transaction, and only what exceeds it is charged besides.
    spi_extra_us = max(0, measured["spi_call_us"] - measured["spi_call_opcodes"] * measured["opcode_us"])
    return [
        Figure("cpu_speed", assumed.cpu_speed, speed, speed * _TOLERANCE >= assumed.cpu_speed),
        _at_most("spi_call_us", assumed.spi_call_us, usual.spi_call_us + spi_extra_us, usual.spi_call_us),
        _at_most("spi_byte_us", assumed.spi_byte_us, measured["spi_byte_us"]),
        at_speed_1("hash_byte_us"),
        _at_most("reading_us", assumed.reading_us, measured["reading_us"], SERIAL_RECORD_WORK * assumed.opcode_us),
        at_speed_1("collect_us"),
    ]


def _clock_figures(measured: dict[str, Any], assumed: Board) -> list[Figure]:
    step_us = measured["clock_step_us"]
    exact_step_us = 1e6 / 2 ** round(math.log2(1e6 / step_us)) if step_us > 1 else 1.0  # the board rounds it up
    # One board's error says nothing of the next one's, so the profile keeps the wider bound.
    awake_ppm = max(assumed.awake_clock_ppm, measured["awake_clock_ppm"])
    figures = [
        Figure(
            "clock_step_us", assumed.clock_step_us, exact_step_us, exact_step_us <= assumed.clock_step_us * _TOLERANCE
        ),
        _at_most("awake_clock_ppm", assumed.awake_clock_ppm, awake_ppm),
    ]
    # A sleep that an interrupt cut short, as USB's do, tells nothing about waking.
    if late_us := [max(0, each) for each in measured["late_us"] if each > -step_us]:
        holds = max(late_us) <= (assumed.wake_us + assumed.wake_jitter_us) * _TOLERANCE
        figures.append(Figure("wake_us", assumed.wake_us, min(late_us), holds))
        figures.append(Figure("wake_jitter_us", assumed.wake_jitter_us, max(late_us) - min(late_us), holds))
    return figures


def _slot_checks(repl: Repl, assumed: Board, radio: RealRadio, figures: list[Figure]) -> list[Check]:
    """With the margins of the assumed figures, and with those that the board's own profile would give it."""
    first = _rehearse(repl, _SLOTS, assumed, radio)
    try:
        profiled = Board.model_validate(assumed.model_dump() | {each.name: each.measured for each in figures})
    except ValidationError as error:
        names = ", ".join(str(each["loc"][0]) for each in error.errors())
        return [first, Check(_SLOTS_WITH_PROFILE, False, f"No plan can allow for this board's {names}.")]
    second = _rehearse(repl, _SLOTS_WITH_PROFILE, profiled, radio)
    if not second.passed:
        second = replace(second, detail=f"{second.detail} Plan with a board.cpu_speed below {profiled.cpu_speed:g}.")
    return [first, second]


def _rehearse(repl: Repl, name: str, board: Board, radio: RealRadio) -> Check:
    timing = timing_of(chain(1, board=board.model_dump(), radio={"model": radio.model}))
    schedules = tuple(_schedule_with(kind, timing, radio) for kind in _MOMENTS)
    order = _REHEARSING_NODE, radio.channel, radio.phy.mode, schedules
    late_us: dict[str, float] = {}
    for slots in repl.value_of(f"rehearse{order!r}"):
        for deadlines, reached_us in zip(_MOMENTS.values(), slots, strict=True):
            if len(reached_us) < len(deadlines):  # the slot gave up
                deadline = deadlines[len(reached_us)] if reached_us else DEADLINES["late_slot_start"]
                return Check(name, False, f"It would miss the deadline for {deadline}.")
            for deadline, each_us in zip(deadlines, reached_us, strict=False):
                late_us[deadline] = max(each_us, late_us.get(deadline, -math.inf))
    late_us[DEADLINES["late_ack"]] -= timing.ack_slack_us  # the child listens for that much longer
    worst_first = sorted(late_us.items(), key=lambda each: -each[1])
    if missed := [f"for {deadline} by {each_us:,} µs" for deadline, each_us in worst_first if each_us > 0]:
        return Check(name, False, f"It would miss the deadline {', and '.join(missed)}.")
    deadline, least_us = worst_first[0]
    return Check(name, True, f"meets every deadline, with {-least_us:,} µs to spare in {deadline}")


def _schedule_with(kind: int, timing: Timing, radio: RealRadio) -> bytes:
    """For a node that is its own parent and child. The wide guard lets even a late slot run, and so be timed."""
    slot, header = Slot(), Schedule()
    slot.kind, slot.channel = kind, 0
    slot.peer = header.address = address_of(_REHEARSING_NODE)
    slot.start_us, slot.length_us, slot.guard_us = 4 * timing.chore_us, _REHEARSAL_WINDOW_US, 60_000
    slot.mcs = slot.slowest_mcs = slot.peer_mcs = radio.phy.fastest_mcs
    slot.link = slot.step = slot.limit_quarter_dbm = slot.room = slot.tx_ma = slot.standby = 0
    slot.share, slot.packets = WHOLE_SHARE, 1
    header.plan_id, header.timing, header.depth, header.beacon_every = bytes(8), timing, 1, 1
    header.airtime_us, header.beacon_gap_s, header.guard_shift = slot.start_us + slot.length_us, 60, 0
    header.slotframe_ms = math.ceil(header.airtime_us / 1000)
    header.band, header.channel, header.queue_bytes = radio.band, radio.channel, _REHEARSAL_QUEUE_BYTES
    header.mode = radio.phy.mode
    header.parent_beacon_us = header.round_end_us = 0
    header.period_ms = header.sample_ms = header.payload_bytes = header.margin_db = 0
    header.awake_ua = header.sleep_ua = header.rx_ma = header.sample_ua = header.predicted_ua = 0
    return header.packed_with([slot])
