"""What a node needs to know of a radio's modulation. A rate is called an MCS; higher ones are faster and frailer."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Protocol

    class Phy(Protocol):
        """One mode of one radio. Tables are indexed by MCS, and those below the sturdiest repeat its figures."""

        mode: int  # no two modes of any radios share a number. Nodes in different modes cannot hear each other.
        sturdiest_mcs: int  # that of a survey's packets, and at which a node searches
        fastest_mcs: int
        # Whether a packet's header, which then goes at the sturdiest MCS, tells its MCS. If not, a receiver hears only
        # the MCS that it is set to. So beacons go at the sturdiest, and a link keeps to its planned one.
        mcs_in_header: bool
        sensitivity_dbm: "tuple[int, ...]"
        byte_time: "tuple[int, ...]"  # the airtime of a byte in sixteenths of a microsecond, rounded up
        padding_us: "tuple[int, ...]"  # a packet's airtime grows in steps of this
        # From a packet's planned moment until a receiver knows that it has begun, at worst.
        header_us: "tuple[int, ...]"
        max_packet_bytes: int
        checksum_bytes: int  # which the radio adds, and needs room for in the buffer
        longest_beacon_gap_s: int  # between a relay's beacons, under any plan. A searching node listens this long.
        top_step: "Callable[[int], int]"
        quarter_dbm: "Callable[[int, int], int]"  # of an MCS and a power step
        step_within: "Callable[[int, int], int]"  # of an MCS and a limit in quarters of a dBm

        def airtime_us(self, mcs: int, length: int) -> int:
            """For a packet of `length` bytes, to which the radio adds its checksum."""

        def airtime_terms(self, mcs: int) -> tuple[int, int, int]:
            """For the planner: the µs of any packet, the bits that it adds to its bytes', and the bits in a step."""
