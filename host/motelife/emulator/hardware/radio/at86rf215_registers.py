"""The AT86RF215's register map, as far as the chip model needs it. The names are the datasheet's."""

RF09_IRQS, RF24_IRQS, BBC0_IRQS = 0x0000, 0x0001, 0x0002
RF_RST, RF_CFG, RF_CLKO, RF_BMDVC, RF_PN, RF_VN = 0x0005, 0x0006, 0x0007, 0x0008, 0x000D, 0x000E
IRQM, STATE, CMD, CS, CCF0L, CCF0H, CNL, CNM = 0x0100, 0x0102, 0x0103, 0x0104, 0x0105, 0x0106, 0x0107, 0x0108
RXBWC, RXDFE, EDV, TXCUTC, TXDFE, PAC = 0x0109, 0x010A, 0x0110, 0x0112, 0x0113, 0x0114
RF24_STATE, RF24_CMD = 0x0202, 0x0203
BBC0_IRQM, PC, RXFLL, RXFLH, TXFLL, TXFLH = 0x0300, 0x0301, 0x0304, 0x0305, 0x0306, 0x0307
OFDMPHRTX, OFDMPHRRX, OFDMC, OFDMSW = 0x030C, 0x030D, 0x030E, 0x030F
END = 0x0400
RX_BUFFER, TX_BUFFER, BUFFER_BYTES = 0x2000, 0x2800, 2047

# Commands, and the states that they lead to. SLEEP and RX are also those of chip.py.
NOP, SLEEP, TRXOFF, TXPREP, TX, RX, TRANSITION, RESET = range(8)

WAKEUP, TRXRDY = 0x01, 0x02  # in RF09_IRQS
RXFS, RXFE, TXFE = 0x01, 0x02, 0x10  # in BBC0_IRQS
OFDM_ON, FCS_16, TXAFCS, FCSOK, FCSFE = 0x06, 0x08, 0x10, 0x20, 0x40  # in PC
POI = 0x04  # in OFDMC: interleaving over several symbols, which the model lacks
RXO = 0x10  # in OFDMSW

# What only TRXOFF may change, since calibration runs on leaving it.
SET_IN_TRXOFF = (RXBWC, RXDFE, TXCUTC, TXDFE, PAC, OFDMPHRTX, OFDMC)
READ_ONLY = (RF09_IRQS, RF24_IRQS, BBC0_IRQS, RF_PN, RF_VN, STATE, EDV, RF24_STATE, RXFLL, RXFLH, OFDMPHRRX)


def _reset_values() -> bytes:
    values = bytearray(END)
    values[RF_CFG : RF_BMDVC + 1] = 0x09, 0x09, 0x02
    values[RF_PN : RF_VN + 1] = 0x34, 0x03
    values[IRQM : PAC + 1] = bytes.fromhex("01 02 02 00 08 f8 8c 00 00 0b 01 81 77 7f 00 41 7f 00 08 01 7f")
    values[PC], values[OFDMSW] = 0x54, 0x70
    return bytes(values)


RESET_VALUES = _reset_values()
