"""The AT86RF215's MR-OFDM: each option's rates and airtime, and the power steps that all share."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

DEFAULT_OPTION = 3
DEFAULT_CHANNEL = 13  # of that option: 868.425 MHz in the 863 MHz band
TOP_CODE = (31, 31, 31, 31, 29, 27, 25)  # by MCS: the highest TXPWR that the datasheet recommends

SYMBOL_US = 120
_RAMP_US = 60  # from the TX command to the first symbol, at worst
FCS_BYTES = 2
MAX_PACKET_BYTES = 2047 - FCS_BYTES

_LONGEST_BEACON_GAP_S = 60
_EXTRA_BITS = 8 * FCS_BYTES + 5  # the checksum and six tail bits, less one for rounding up
_TOP_QUARTER_DBM = (38, 40, 43, 46)  # TXPWR 28 to 31, where the amplifier compresses


class MrOfdm:
    """The `Phy` of one option. MCS 0 is never used: where it exists, it reaches no further than MCS 1."""

    def __init__(self, option: int = DEFAULT_OPTION) -> None:
        # The table stands here because a board unloads constructors, and so keeps only its own option's row.
        # Each has the symbols before the first byte, the µs from there to the RXFS flag, the bits per symbol and the
        # sensitivities.
        symbols, flag_us, bits, sensitivity_dbm = (
            (9, 92, (24, 24, 48, 96, 144, 192, 288), (-109, -109, -107, -104, -101, -97, -92)),
            (12, 62, (12, 12, 24, 48, 72, 96, 144), (-111, -111, -108, -106, -104, -101, -96)),
            (12, 52, (6, 6, 12, 24, 36, 48, 72), (-113, -113, -109, -107, -106, -102, -97)),
            (12, 50, (6, 6, 6, 12, 18, 24, 36), (-111, -111, -111, -109, -108, -105, -101)),
        )[option - 1]
        self.mode, self.sturdiest_mcs, self.fastest_mcs = option, 2 if option == 4 else 1, 6
        self.sensitivity_dbm: tuple[int, ...] = sensitivity_dbm
        self.mcs_in_header = True
        self._step_bits: tuple[int, ...] = bits
        self.byte_time = tuple(-(-128 * SYMBOL_US // each) for each in bits)
        self._preamble_us = symbols * SYMBOL_US
        self.padding_us: tuple[int, ...] = (SYMBOL_US,) * 7
        self.header_us: tuple[int, ...] = (_RAMP_US + self._preamble_us + flag_us,) * 7
        self.longest_beacon_gap_s = _LONGEST_BEACON_GAP_S
        self.max_packet_bytes, self.checksum_bytes = MAX_PACKET_BYTES, FCS_BYTES
        self.top_step: Callable[[int], int] = top_step
        self.quarter_dbm: Callable[[int, int], int] = quarter_dbm
        self.step_within: Callable[[int, int], int] = step_within

    def airtime_us(self, mcs: int, length: int) -> int:
        bits = self._step_bits[mcs]
        return self._preamble_us + SYMBOL_US * ((8 * length + _EXTRA_BITS + bits) // bits)

    def airtime_terms(self, mcs: int) -> tuple[int, int, int]:
        return self._preamble_us, _EXTRA_BITS + 1, self._step_bits[mcs]


def top_step(mcs: int) -> int:
    """Power steps rise by about 1 dB: first through TXPWR at the least bias, then through the dearer biases."""
    return TOP_CODE[mcs] + 3


def amplifier(mcs: int, step: int) -> tuple[int, int]:
    """The PACUR and TXPWR of a power step."""
    code = min(step, TOP_CODE[mcs])
    return step - code, code


def quarter_dbm(mcs: int, step: int) -> int:
    """Output power in quarters of a dBm, which keeps nodes clear of floats."""
    bias, code = amplifier(mcs, step)
    return (4 * (code - 18) if code <= 27 else _TOP_QUARTER_DBM[code - 28]) - 4 * (3 - bias)


def step_within(mcs: int, limit_quarter_dbm: int) -> int:
    """The highest power step that is no louder than the limit, or the lowest step."""
    # An ACK may be waiting on this, so start close. Step 21 is 0 dBm, and compression loses less than two steps.
    step = max(0, min(top_step(mcs), (limit_quarter_dbm >> 2) + 23))
    while step and quarter_dbm(mcs, step) > limit_quarter_dbm:
        step -= 1
    return step
