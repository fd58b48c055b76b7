"""What a node needs from its radio's driver. Moments are in the board's ticks."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    class Radio(Protocol):
        listening: bool
        rested: bool  # it is known to be in its deepest sleep
        peer_mcs: int  # for which it listens. A radio whose headers tell the MCS hears any, and leaves this at 0.

        def wake(self, mcs: int, step: int, channel: int, peer_mcs: int = 0) -> None:
            """Leave it idle on this channel, set to send with this MCS and step, and to hear `peer_mcs or mcs`."""

        def tune(self, mcs: int, step: int) -> None:
            """Change the MCS and power of a radio that is idle already."""

        def sleep(self) -> None: ...

        def load(self, packet: memoryview) -> None:
            """`packet` ends with room for the radio's checksum."""

        def key_at(self, ticks: int) -> int:
            """Get ready to send. Returns how many microseconds late that is, or less than zero."""

        def transmit_at(self, ticks: int, airtime_us: int) -> None:
            """Returns with the radio idle, and the packet's end in the board's `edge_ticks`."""

        def listen_at(self, ticks: int) -> int:
            """Start listening, and return how late that was. The end of a packet raises the interrupt pin."""

        def require_listening(self) -> None:
            """Raise RadioError unless it still listens: a hung radio is as silent as an empty channel."""

        def arriving(self) -> int:
            """While listening: NOTHING, ON_AIR or ENDED."""

        def stop(self) -> int:
            """Go back to idle."""

        def unload(self, into: memoryview) -> int:
            """After a packet's end: its length, or 0 if it is damaged. Leaves the radio idle."""

        def level_dbm(self) -> int:
            """Of the last packet; NO_LEVEL if the radio has none."""

        def mcs_heard(self) -> int: ...


NOTHING = 0
ON_AIR = 1
ENDED = 2
NO_LEVEL = 127


class RadioError(Exception):
    """The radio hung or was reset. The driver has reset it, and left it asleep."""
