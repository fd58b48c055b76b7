"""What the node needs from its board. Only type checkers read this."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    class Radio(Protocol):
        def wake(self) -> None:
            """Listen until `sleep`."""

        def tune(self, rate: float, power: float) -> None:
            """Set the next data packet's rate and power. As in the paper, control packets cost nothing."""

        def transmit(self, packet: bytes) -> None:
            """The packet is on the air until the next tick."""

        def receive(self) -> bytes | None:
            """The oldest packet that has not been read."""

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
            """The nats that the sensor has produced in this slotframe."""

        def deliver(self, origin: int, born: int, nats: float) -> None:
            """At the sink: hand data on to the host."""

        def show_prices(self, energy_price: float, flow_price: float) -> None:
            """Show the node's λ and ν, for whoever watches the updates converge."""

        def show_fallback(self, on_plan: bool) -> None:
            """Show whether the node uses the plan's rates and powers, for lack of fresh prices."""
