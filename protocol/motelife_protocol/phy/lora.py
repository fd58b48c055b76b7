"""The SX1262's LoRa: each mode's rates and airtime, and the power steps.

Every packet has an explicit header, a checksum and coding rate 4/5. A mode is a widest bandwidth and a slowest
spreading factor. MCS 1 to 8 are SF12 to SF5, at 125 kHz or else at 500 kHz. A mode of 250 kHz adds SF6 and SF5 at that
width, as MCS 9 and 10. It leaves out the others: at 125 kHz the next faster one is quicker, and reaches further.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

MAX_PACKET_BYTES = 255
LEAST_DBM = -9
_TOP_STEP = 31  # 22 dBm
_START_US = 200  # from the TX command to the first symbol, at worst
_LONG_SYMBOL_US = 16_384  # from here on, the chip needs its low-rate optimisation
_LONGEST_BEACON_GAP_S = 3600


def mode_number(widest_khz: int, max_sf: int) -> int:
    return 16 * (widest_khz // 250 + 1) + max_sf


def setting(mode: int, mcs: int) -> tuple[int, int]:
    """The spreading factor, and the bandwidth in kHz."""
    if mcs > 8:
        return 15 - mcs, 250
    return min(13 - mcs, mode & 15), 500 if mode >> 4 == 3 else 125


def symbol_us(sf: int, bandwidth_khz: int) -> int:
    return (1000 << sf) // bandwidth_khz


def preamble_symbols(sf: int) -> int:
    """Semtech's own stack gives the two fastest spreading factors a longer one."""
    return 12 if sf < 7 else 8


def is_low_rate(sf: int, bandwidth_khz: int) -> bool:
    return symbol_us(sf, bandwidth_khz) >= _LONG_SYMBOL_US


def sensitivity_tenth_dbm(sf: int, bandwidth_khz: int) -> int:
    """With boosted gain. Those of SF7 and SF12 are sourced, and a straight line through them is assumed."""
    at_sf7, per_sf = (-1170, 24) if bandwidth_khz == 500 else (-1210 if bandwidth_khz == 250 else -1240, 26)
    return at_sf7 - per_sf * (sf - 7)


class Lora:
    """The `Phy` of one mode."""

    def __init__(self, mode: int) -> None:
        self.mode, self.sturdiest_mcs, self.fastest_mcs = mode, 13 - (mode & 15), 10 if mode >> 4 == 2 else 8
        self.mcs_in_header = False
        settings = [setting(mode, mcs) for mcs in range(self.fastest_mcs + 1)]
        self.sensitivity_dbm = tuple((sensitivity_tenth_dbm(sf, khz) + 5) // 10 for sf, khz in settings)
        # The preamble and its sync symbols, and eight symbols that hold the header and the first bits.
        self._fixed_us = tuple(
            (4 * preamble_symbols(sf) + (25 if sf < 7 else 17) + 32) * symbol_us(sf, khz) >> 2 for sf, khz in settings
        )
        self._fixed_bits = bytes(4 * sf - 8 * (sf >= 7) for sf, _ in settings)
        self._step_bits = bytes(4 * (sf - 2 * is_low_rate(sf, khz)) for sf, khz in settings)
        self.padding_us = tuple(5 * symbol_us(sf, khz) for sf, khz in settings)
        self.byte_time = tuple(-(-128 * self.padding_us[mcs] // bits) for mcs, bits in enumerate(self._step_bits))
        # No source gives the delay from a packet's last symbol to the receiver's interrupt. It is assumed to be at most
        # a symbol. It delays a header's flag, and before that the whole of any packet that is timed from another's end.
        lag_us = self.padding_us[0] // 5
        self.header_us = tuple(_START_US + fixed_us + 2 * lag_us for fixed_us in self._fixed_us)
        self.max_packet_bytes, self.checksum_bytes = MAX_PACKET_BYTES, 0
        self.longest_beacon_gap_s = _LONGEST_BEACON_GAP_S
        self.top_step: Callable[[int], int] = top_step
        self.quarter_dbm: Callable[[int, int], int] = quarter_dbm
        self.step_within: Callable[[int, int], int] = step_within

    def airtime_us(self, mcs: int, length: int) -> int:
        """The 36 bits are the header's and the checksum's."""
        steps = -((self._fixed_bits[mcs] - 36 - 8 * length) // self._step_bits[mcs])
        return self._fixed_us[mcs] + self.padding_us[mcs] * steps

    def airtime_terms(self, mcs: int) -> tuple[int, int, int]:
        return self._fixed_us[mcs], 36 - self._fixed_bits[mcs], self._step_bits[mcs]


def top_step(mcs: int) -> int:
    """Power steps are whole dB, and the same at every MCS."""
    return _TOP_STEP


def quarter_dbm(mcs: int, step: int) -> int:
    return 4 * (step + LEAST_DBM)


def step_within(mcs: int, limit_quarter_dbm: int) -> int:
    """The highest power step that is no louder than the limit, or the lowest step."""
    return max(0, min(_TOP_STEP, (limit_quarter_dbm >> 2) - LEAST_DBM))
