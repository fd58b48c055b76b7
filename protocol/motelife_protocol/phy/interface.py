"""What a node needs to know of a radio's modulation. A rate is called an MCS; higher ones are faster and frailer."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


class Phy:
    """Tables are indexed by MCS. Each radio's module fills in one of these."""

    sturdiest_mcs: int
    fastest_mcs: int
    sensitivity_dbm: "tuple[int, ...]"
    byte_time: "tuple[int, ...]"  # the airtime of a byte in sixteenths of a microsecond, rounded up
    symbol_us: int
    header_us: int  # from the TX command until a receiver knows that a packet has begun, at worst
    max_packet_bytes: int
    checksum_bytes: int  # which the radio adds, and needs room for in the buffer
    airtime_us: "Callable[[int, int], int]"  # of an MCS and a packet's length
    top_step: "Callable[[int], int]"
    quarter_dbm: "Callable[[int, int], int]"  # of an MCS and a power step
    step_within: "Callable[[int, int], int]"  # of an MCS and a limit in quarters of a dBm
