"""A scenario's figures for its board. Planner and emulator share these, and no formulas.

docs/scenario.md gives the basis of each: sourced or assumed. A scenario can replace any field.
"""

from typing import Any, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, ValidationInfo, model_validator

from motelife.model.boards import BATTERY_NOISE_V as BATTERY_NOISE_V
from motelife.model.boards import BOARDS, DEFAULT_QUEUE_BYTES, LEAST_QUEUE_BYTES, BoardModel, BoardSpec
from motelife.model.value import Value
from motelife_protocol.schedule import MAX_SLOTS

# The context for validating a plan of version 0.1.0, which took figures that contradict each other. It must still open.
AS_PLANNED = "as planned"

SUPPLY_V = 3.0
LEVEL_OFFSET_DB = 5.0  # sourced: the tolerance of a chip's reported signal level
LOAD_BYTE_US = 10.0  # assumed: the time to import a module, for each byte of its .mpy file
MPY_BYTES_PER_OPCODE = 2.3  # measured: the firmware's .mpy files, over the CPython 3.11 opcodes in its functions

BOARD_PROFILES = {model: spec.profile for model, spec in BOARDS.items()}


class Board(Value):
    """The `[board]` table: the model's profile, with any figure replaced."""

    model: BoardModel
    awake_ma: PositiveFloat
    sleep_ma: NonNegativeFloat
    clock_step_us: float = Field(ge=1, le=4000)
    awake_clock_ppm: float = Field(ge=0, le=10_000)
    ticks_stop_in_sleep: bool
    deaf_in_sleep: bool
    longest_sleep_s: float = Field(ge=1, le=60)
    clock_ppm: float = Field(30.0, ge=0, le=100)
    clock_wander_ppm_per_hour: float = Field(2.0, ge=0, le=100)
    wake_us: float = Field(1000.0, ge=0, le=20_000)
    wake_jitter_us: float = Field(500.0, ge=0, le=20_000)
    spi_call_us: float = Field(ge=1, le=1000)
    spi_byte_us: float = Field(2.0, ge=0.25, le=20)
    reading_us: float = Field(150.0, ge=0, le=5000)
    hash_byte_us: float = Field(ge=0, le=20)
    collect_us: float = Field(ge=0, le=100_000)
    cpu_speed: float = Field(1.0, ge=0.05, le=100)  # it divides the time of code, hashing and collections
    idle_share: float = Field(0.4, ge=0, le=1)  # of awake_ma, in machine.idle() and time.sleep_ms()
    flash_page_us: float = Field(45_000.0, ge=0, le=1_000_000)  # for 2 kB, erased and written
    wake_slip_us: float = Field(ge=0, le=1000)  # the most that the ticks lose at a wake
    serial_bytes_per_s: float = Field(11_520.0, ge=960, le=1_000_000)
    queue_bytes: int = Field(DEFAULT_QUEUE_BYTES, ge=LEAST_QUEUE_BYTES, le=150_000)
    max_links: int = Field(ge=2, le=MAX_SLOTS)  # the data slots that a node's heap holds beside its queue
    battery_full_mv: int = Field(3600, ge=1000, le=15_000)
    battery_empty_mv: int = Field(3000, ge=500, le=15_000)

    @property
    def spec(self) -> BoardSpec:
        return BOARDS[self.model]

    @property
    def opcode_us(self) -> float:
        return self.spec.opcode_us / self.cpu_speed

    @property
    def instruction_us(self) -> float:
        return self.spec.instruction_us / self.cpu_speed

    @property
    def heap_bytes(self) -> int:
        return self.spec.heap_bytes

    @property
    def spi_extra_us(self) -> float:
        """What a transaction takes beyond its code and its bytes. The default `spi_call_us` is all code."""
        return max(0.0, self.spi_call_us - self.spec.profile["spi_call_us"])

    @model_validator(mode="before")
    @classmethod
    def _start_from_profile(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        # An unknown model borrows a profile, so that the only complaint is about `model`.
        return BOARD_PROFILES.get(str(table.get("model")), next(iter(BOARD_PROFILES.values()))) | table

    @model_validator(mode="after")
    def _figures_agree(self, info: ValidationInfo) -> Self:
        if info.context == AS_PLANNED:
            return self
        if self.sleep_ma >= self.awake_ma:
            raise ValueError(
                f"sleep_ma ({self.sleep_ma:g}) must be below awake_ma ({self.awake_ma:g}), since a board draws less "
                "asleep than awake. Both are in mA"
            )
        if self.battery_full_mv <= self.battery_empty_mv:
            raise ValueError(
                f"battery_full_mv must be above battery_empty_mv, but they are {self.battery_full_mv} and "
                f"{self.battery_empty_mv}"
            )
        if self.longest_sleep_s > (allowed_s := self.spec.profile["longest_sleep_s"]):
            raise ValueError(
                f'longest_sleep_s ({self.longest_sleep_s:g}) must be at most {allowed_s:g} with model "{self.model}", '
                "which must then wake to feed its watchdog"
            )
        if self.queue_bytes >= self.heap_bytes:
            raise ValueError(
                f'queue_bytes ({self.queue_bytes:,}) cannot fit with model "{self.model}", whose whole heap is '
                f"{self.heap_bytes:,} bytes"
            )
        return self
