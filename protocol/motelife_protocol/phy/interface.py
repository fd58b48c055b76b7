"""What a node needs to know of a radio's modulation. A rate is called an MCS; higher ones are faster and frailer."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Protocol

    class Phy(Protocol):
        """One mode of one radio. Tables are indexed by MCS, and those below the sturdiest repeat its figures."""

        mode: int  # which of the radio's modes it is. Nodes in different modes cannot hear each other.
        sturdiest_mcs: int  # also that of every packet's header
        fastest_mcs: int
        sensitivity_dbm: "tuple[int, ...]"
        bits_per_symbol: "tuple[int, ...]"
        byte_time: "tuple[int, ...]"  # the airtime of a byte in sixteenths of a microsecond, rounded up
        symbol_us: int
        preamble_us: int  # a packet's airtime before its first byte
        header_us: int  # from the TX command until a receiver knows that a packet has begun, at worst
        max_packet_bytes: int
        checksum_bytes: int  # which the radio adds, and needs room for in the buffer
        top_step: "Callable[[int], int]"
        quarter_dbm: "Callable[[int, int], int]"  # of an MCS and a power step
        step_within: "Callable[[int, int], int]"  # of an MCS and a limit in quarters of a dBm

        def airtime_us(self, mcs: int, length: int) -> int:
            """For a packet of `length` bytes, to which the radio adds its checksum."""
