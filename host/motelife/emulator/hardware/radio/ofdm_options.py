"""What the datasheet says of each MR-OFDM option. The planner and the firmware have tables of their own."""

import math
from typing import NamedTuple

from motelife.emulator.hardware.radio.medium import Modulation

SYMBOL_US = 120
_TRAINING_SYMBOLS = 6
_NOISE_DBM, _IN_KHZ = -115.0, 281  # with a noise figure of 4.5 dB
# By MCS: the data bits that each tone carries in a symbol, from its constellation, code rate and repetition.
_BITS_PER_TONE = (1 / 8, 1 / 4, 1 / 2, 1, 3 / 2, 2, 3)


class Option(NamedTuple):
    modulation: Modulation
    bits_per_symbol: dict[int, float]  # by the MCS that it has
    sending: tuple[int, int]  # TXCUTC without the ramp, and TXDFE
    receiving: tuple[int, int]  # RXBWC and RXDFE


def _option(
    bandwidth_khz: int, tones: int, header_symbols: int, flag_us: int, sensitivities: tuple[int, ...], registers: str
) -> Option:
    """The sensitivities end with that of MCS 6."""
    by_mcs = dict(enumerate(sensitivities, start=len(_BITS_PER_TONE) - len(sensitivities)))
    noise_dbm = _NOISE_DBM + 10 * math.log10(bandwidth_khz / _IN_KHZ)
    modulation = Modulation(bandwidth_khz, noise_dbm, SYMBOL_US * (_TRAINING_SYMBOLS + header_symbols), flag_us, by_mcs)
    txcutc, txdfe, rxbwc, rxdfe = bytes.fromhex(registers)
    return Option(modulation, {mcs: tones * _BITS_PER_TONE[mcs] for mcs in by_mcs}, (txcutc, txdfe), (rxbwc, rxdfe))


# By the two lowest bits of OFDMC, which hold the option's number less one.
OPTIONS = (
    _option(1094, 96, 3, 92, (-109, -109, -107, -104, -101, -97, -92), "0A 83 19 83"),
    _option(552, 48, 6, 62, (-111, -111, -108, -106, -104, -101, -96), "08 63 17 43"),
    _option(281, 24, 6, 52, (-113, -109, -107, -106, -102, -97), "05 66 04 46"),
    _option(156, 12, 6, 50, (-111, -109, -108, -105, -101), "03 46 12 26"),
)
