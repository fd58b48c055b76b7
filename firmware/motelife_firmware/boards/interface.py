"""What a node needs from its board. Only type checkers read this file; it is never copied to a board.

The node waits with `yield board.sleep(...)`, `yield board.pause(...)` or `yield board.await_step()`. A real board
blocks inside the call. An emulated one returns at once and resumes the node later, in virtual time.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any, Protocol, TypeVar

    T = TypeVar("T")
    Task = Generator[object, None, T]
    Buffer = bytes | bytearray | memoryview

    class Board(Protocol):
        clock_step_us: int  # of `slow_us`, rounded up; 1 where the ticks are exact and run through sleep
        longest_sleep_ms: int  # what the watchdog allows

        def ticks_us(self) -> int:
            """Wraps at 2^30. It may stop in sleep, and run a little fast or slow."""

        def slow_us(self) -> int:
            """The crystal's time, which runs through sleep, at its last step. Wraps at 2^30."""

        def sleep(self, duration_ms: int) -> object:
            """Sleep with the least current. It may end early, and takes a while to wake."""

        def pause(self, duration_us: int, wake_on: int) -> object:
            """Wait awake, until the time is up or one of `wake_on` (clock.RADIO, clock.SERIAL) needs attention."""

        def await_step(self) -> object:
            """Wait awake until `slow_us` has just stepped."""

        def spi_write(self, command: bytes, data: Buffer) -> None:
            """One transaction."""

        def spi_read(self, command: bytes, into: bytearray | memoryview) -> None: ...

        def radio_irq(self) -> bool: ...

        def reset_radio(self) -> None: ...

        def serial_read(self) -> bytes:
            """What has arrived, without waiting. Raises KeyboardInterrupt for mpremote."""

        def serial_write(self, data: bytes) -> None:
            """Takes no longer than the bytes take on the line. What a host does not read may be dropped."""

        def read_file(self, name: str, offset: int = 0, size: int = -1) -> bytes:
            """Empty if there is no such file. The Nucleo has only the names in fat_store.py."""

        def write_file(self, name: str, data: bytes, append: bool = False) -> None:
            """The data is in flash when this returns. A power cut may leave any part of this one file."""

        def new_hash(self, data: bytes) -> Any:
            """SHA-256, as `hashlib.sha256`."""

        def battery_mv(self) -> int:
            """0 where the board cannot tell."""

        def feed_watchdog(self) -> None: ...

        def collect_garbage(self) -> None: ...
