"""One specification for each board. docs/scenario.md gives the basis of each figure: sourced or assumed.

A board also has an adapter in the firmware, and a stand-in among the emulator's peripherals. The stand-in takes its
chip's limits from the data sheet and not from here, so that it can catch a wrong figure.
"""

from dataclasses import dataclass, replace
from typing import Literal

from motelife_protocol import board_limits
from motelife_protocol.control.messages import MAX_NOTE_BYTES
from motelife_protocol.schedule import MAX_SLOTS, slots_within

BoardModel = Literal["pico", "nucleo-l476rg", "nucleo-l452re"]

BATTERY_NOISE_V = 0.010  # assumed
DEFAULT_QUEUE_BYTES = 18_000  # with the firmware and a user's driver, it fits the smallest heap
LEAST_QUEUE_BYTES = 2048
OLDEST_MICROPYTHON = (1, 23)

_AROUND_SCHEDULE_BYTES = 11  # a stored copy's header, epoch and checksum


@dataclass(frozen=True)
class BoardSpec:
    title: str
    machine_name: str  # as `sys.implementation._machine` gives it
    port: str  # MicroPython's port
    how_to_install: str  # MicroPython, once it is downloaded
    adapter: str  # the firmware's module for this board
    watchdog_ms: int
    retained_at: int  # the address of the words that outlive a reset
    # MicroPython on its processor, as simulated.
    opcode_us: float  # for what CPython 3.11 does in one opcode
    instruction_us: float
    heap_bytes: int
    profile: dict[str, float | bool]  # its defaults for a scenario's `[board]` table
    # Its flash.
    store: str = ""  # the firmware's module for the node's files, unless the adapter keeps them itself
    store_file_bytes: int = 0  # of the file that holds them all, if there is one
    volume_bytes: int = 0  # to which `flash` shrinks the file system, if the store lies behind that
    most_slots: int = MAX_SLOTS  # in a stored schedule
    note_bytes: int = MAX_NOTE_BYTES  # the most that a sink stores of the list of nodes
    boot_script: bytes = b""  # what `flash` installs as boot.py
    oldest_micropython: tuple[int, int] = OLDEST_MICROPYTHON
    fault_of_older_micropython: str = ""


BOARDS: dict[str, BoardSpec] = {
    "pico": BoardSpec(
        title="Raspberry Pi Pico",
        machine_name="Raspberry Pi Pico with RP2040",
        port="rp2",
        how_to_install="hold BOOTSEL while plugging it in, and copy the RPI_PICO .uf2 file to the drive that appears.",
        adapter="motelife_firmware.boards.pico",
        watchdog_ms=board_limits.PICO_WATCHDOG_MS,
        retained_at=board_limits.PICO_RETAINED_AT,
        opcode_us=2.3,
        instruction_us=2.0 / 125,  # cycles over MHz
        heap_bytes=210_000,
        profile={
            "awake_ma": 21.0,
            "sleep_ma": 1.3,
            "clock_step_us": 1.0,
            "awake_clock_ppm": 0.0,
            "ticks_stop_in_sleep": False,
            "deaf_in_sleep": False,
            "longest_sleep_s": board_limits.PICO_LONGEST_SLEEP_MS / 1000,
            "wake_slip_us": 20.0,
            "spi_call_us": 60.0,
            "hash_byte_us": 1.5,
            "collect_us": 14_000.0,
            "max_links": 400,
        },
        oldest_micropython=(1, 26),
        fault_of_older_micropython="can lose the USB port while the node sleeps",
    ),
    "nucleo-l476rg": BoardSpec(
        title="NUCLEO-L476RG",
        machine_name="NUCLEO-L476RG with STM32L476RG",
        port="stm32",
        how_to_install="take the NUCLEO_L476RG .hex file, and run: "
        "st-flash --connect-under-reset --format ihex write FILE",
        adapter="motelife_firmware.boards.nucleo",
        watchdog_ms=board_limits.NUCLEO_WATCHDOG_MS,
        retained_at=board_limits.NUCLEO_RETAINED_AT,
        opcode_us=2.9,
        instruction_us=2.6 / 80,
        heap_bytes=86_016,
        profile={
            "awake_ma": 10.0,
            "sleep_ma": 0.01,
            "clock_step_us": 122.0703125,
            "awake_clock_ppm": 2500.0,
            "ticks_stop_in_sleep": True,
            "deaf_in_sleep": True,
            "longest_sleep_s": board_limits.NUCLEO_LONGEST_SLEEP_MS / 1000,
            "wake_slip_us": 0.0,
            "spi_call_us": 101.0,
            "hash_byte_us": 1.2,
            "collect_us": 13_500.0,
            "max_links": 100,
        },
        store="motelife_firmware.boards.fat_store",
        store_file_bytes=203_264,
        boot_script=b"# From `motelife flash`. Native USB is unused, and sleep would drop it.\n"
        b"import pyb\npyb.usb_mode(None)\n",
    ),
}
BOARDS["nucleo-l452re"] = replace(
    BOARDS["nucleo-l476rg"],
    title="NUCLEO-L452RE",
    machine_name="NUCLEO-L452RE with STM32L452RE",
    how_to_install="take the NUCLEO_L452RE .hex file, and run: st-flash --connect-under-reset --format ihex write FILE",
    heap_bytes=130_000,
    profile=BOARDS["nucleo-l476rg"].profile | {"max_links": 120},
    store="motelife_firmware.boards.page_store",
    store_file_bytes=0,
    volume_bytes=board_limits.SMALL_VOLUME_BYTES,
    most_slots=slots_within(board_limits.SMALL_SCHEDULE_BYTES - board_limits.LENGTH_BYTES - _AROUND_SCHEDULE_BYTES),
    note_bytes=board_limits.SMALL_NOTE_BYTES - board_limits.LENGTH_BYTES,
    boot_script=b"",  # it has no native USB
    oldest_micropython=(1, 25),
    fault_of_older_micropython="give the node no way to the flash under their file system",
)

# Of any board. The host's timeouts must outlast them.
LONGEST_SLEEP_S = max(board.profile["longest_sleep_s"] for board in BOARDS.values())
LONGEST_WATCHDOG_S = max(board.watchdog_ms for board in BOARDS.values()) / 1000
