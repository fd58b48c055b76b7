"""Figures for each MR-OFDM option, as the AT86RF215's datasheet and its maker's drivers give them."""

_NAMES = ("OFDMC", "TXCUTC", "TXDFE", "RXBWC", "RXDFE", "OFDMSW", "CS", "CCF0H", "CCF0L")
REGISTERS = {  # for the 863 MHz band
    option: dict(zip(_NAMES, bytes.fromhex(values), strict=True))
    for option, values in {
        1: "00 0A 83 19 83 B0 30 86F1",
        2: "01 08 63 17 43 B0 20 86E9",
        3: "02 05 66 04 46 90 10 86E1",
        4: "03 03 46 12 26 70 08 86DD",
    }.items()
}
CHANNEL_0_KHZ = {
    863: {1: 863_625, 2: 863_425, 3: 863_225, 4: 863_125},
    915: {1: 903_200, 2: 902_800, 3: 902_400, 4: 902_200},
}
SPACING_KHZ = {1: 1200, 2: 800, 3: 400, 4: 200}
# From MCS 0 on. None stands for an MCS that the option lacks.
SENSITIVITIES_DBM = {
    1: (-109, -109, -107, -104, -101, -97, -92),
    2: (-111, -111, -108, -106, -104, -101, -96),
    3: (None, -113, -109, -107, -106, -102, -97),
    4: (None, None, -111, -109, -108, -105, -101),
}
AIRTIMES_US = {  # by option, and length with the checksum
    (1, 127): (11400, 6240, 3720, 2400, 2040, 1800, 1560),
    (2, 127): (21960, 11760, 6600, 4080, 3240, 2760, 2400),
    (3, 127): (None, 21960, 11760, 6600, 4920, 4080, 3240),
    (3, 32): (None, 6720, 4080, 2760, 2400, 2160, 1920),
    (4, 127): (None, None, 21960, 11760, 8280, 6600, 4920),
}
