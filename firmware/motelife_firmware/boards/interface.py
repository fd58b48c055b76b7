"""What a node needs from its board. Only type checkers read the class; it is never copied to a board.

Ticks are microseconds that wrap at 2^30. They may stop in sleep, and run a little fast or slow. Every wait blocks.
"""

# The words that `retain` keeps.
STATE_WORD = 0  # RETAINED_MARK, and these:
HAS_RUN = 0x80
IN_READ = 0x40  # the user's code is running
HANGS_MASK = 0x07  # how often it has hung of late
CHARGE_WORD = 1  # the mAs used since boot
EARLIER_WORD = 2  # these two are as in the node's status
BEFORE_PLAN_WORD = 3

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Protocol

    Buffer = bytes | bytearray | memoryview
    PinName = int | str
    # The radio's SPI bus; its SCK, MOSI and MISO, unless the port fixes them; and its select, reset and interrupt pins.
    Wiring = tuple[int, tuple[int, ...], PinName, PinName, PinName]

    class Board(Protocol):
        clock_step_us: int  # of `crystal_us`, rounded up; 0 where the ticks are the crystal's and run through sleep
        longest_sleep_ms: int  # what the watchdog allows
        logbook_copies: int  # how many of the logbook's files it has room for
        bank_bytes: int  # and how much of the user's code in each of the two files for updates
        edge_ticks: int  # when the radio last raised its interrupt pin
        step_ticks: int  # see `await_step`
        # The hottest calls go straight to the port.
        ticks_us: Callable[[], int]
        radio_irq: Callable[[], int]
        select_radio: Callable[[int], object]  # the pin, which is low during a transaction
        feed_watchdog: Callable[[], None]

        def crystal_us(self) -> int:
            """The crystal's time, which runs through sleep, at its last step. Wraps at 2^30. Call it every minute."""

        def await_step(self) -> int:
            """The crystal's time at its next step, with the ticks then in `step_ticks`. Follows `crystal_us` in 1 s."""

        def sleep(self, duration_ms: int) -> None:
            """Sleep with the least current. It may end early, and takes a while to wake."""

        def pause(self, duration_ms: int) -> None:
            """Idle, with the ticks running."""

        def attend(self, duration_us: int, radio_too: bool) -> None:
            """Idle until the host writes, the radio interrupts, or up to a millisecond after the time is up."""

        def await_radio(self, deadline_ticks: int) -> int:
            """Idle until the radio interrupts. Returns whether it has."""

        def spi_write_at(self, ticks: int, data: bytes) -> int:
            """One transaction at this moment. Returns how many microseconds late it is, or less than zero."""

        def spi_send(self, data: Buffer) -> None:
            """One transaction."""

        def spi_write_each(self, transactions: "tuple[Buffer, ...]") -> None: ...

        def spi_write(self, command: bytes, data: Buffer) -> None:
            """One transaction."""

        def spi_read(self, command: Buffer, into: bytearray | memoryview) -> None: ...

        def reset_radio(self) -> None: ...

        def input_pin(self, name: PinName) -> Callable[[], int]:
            """For a radio that has more pins than those of `Wiring`."""

        def output_pin(self, name: PinName) -> Callable[[int], object]:
            """It starts low."""

        def serial_waiting(self) -> bool: ...

        def serial_read(self) -> bytes:
            """Some of what has arrived, without waiting. Raises KeyboardInterrupt for mpremote."""

        def serial_write(self, data: bytes) -> None:
            """Takes as long as the bytes take on the line. What a host does not read may be dropped."""

        def print_error(self, error: Exception) -> None: ...

        def read_file(self, name: str, offset: int = 0, size: int = -1) -> bytes:
            """Empty if there is no such file. A Nucleo has only the names that its store lists."""

        def write_file(self, name: str, data: "bytes | memoryview", append: bool = False) -> None:
            """The data is in flash when this returns. A power cut may leave any part of this one file."""

        def battery_mv(self) -> int:
            """0 where the board cannot tell."""

        def retain(self, word: int, value: int) -> None:
            """Keep a number below 2^30 through a watchdog's reset, with no wear. A loss of power clears it."""

        def retained(self, word: int) -> int: ...

        def collect_garbage(self) -> None: ...

        def make_room(self) -> int:
            """Collect, and fill the nursery with garbage (see garbage.py). Returns the free bytes, with that."""

        def free_bytes(self) -> int:
            """Of the heap. Counting them takes milliseconds."""
