"""What the node needs from its board. Only type checkers read this."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    class Radio(Protocol):
        def wake(self) -> None:
            """Listen until `sleep`."""

        def tune(self, rate: float, power: float) -> None:
            """For the next data frame. Control frames need no tuning: as in the paper, they cost nothing."""

        def transmit(self, frame: bytes) -> None:
            """The frame is on the air until the next tick."""

        def receive(self) -> bytes | None:
            """The oldest frame that has not been read."""

        def level(self) -> float:
            """The noise and interference in the last slot that the radio listened to."""

        def sleep(self) -> None: ...

    class Board(Protocol):
        @property
        def radio(self) -> Radio: ...

        def now(self) -> int:
            """The network's clock in ticks. A data slot lasts one."""

        def stored_schedule(self) -> bytes: ...

        def sense(self) -> float:
            """The nats that the sensor has produced in this frame."""

        def deliver(self, origin: int, born: int, nats: float) -> None:
            """At the sink: hand data on to the host."""

        def show_fallback(self, on_plan: bool) -> None:
            """A lamp that is lit while the node has no fresh prices."""
