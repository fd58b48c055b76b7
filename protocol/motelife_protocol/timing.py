"""How long each step of a slot takes. The firmware waits by these sums and the planner budgets by them.

A data slot is one or more exchanges. Each is: load, key, the data frame, turnaround, the acknowledgement, unload.
"""

from motelife_protocol.frames import ACK_BYTES, HASHED_EXTRA_BYTES
from motelife_protocol.ofdm import airtime_us

MAX_FRAME_S = 240  # differences of microsecond ticks hold to ±537 s
MAX_BEACON_GAP_S = 60  # what a searching node's listening window covers
HEALTH_PERIOD_S = 900
SPARE_FRAMES = 4  # how many frames staler than its depth a node's time may be before it falls silent
SILENT_FRAMES = (
    2  # after this many frames without an answer, a child calls with an empty frame before it sends any readings
)
MAX_FAILURES = 4  # unanswered frames in a row that end a slot
QUEUE_RESERVE_BYTES = 1024  # a relay keeps at least this much of its queue for its own readings and reports

RADIO_WAKE_US = 500  # deep sleep to TRXOFF, at worst
SETTLE_US = 200  # TRXOFF to TXPREP or RX, at worst
FRAME_END_US = 100  # the last symbol to RXFE, at worst


class Timing:
    """A board's figures in microseconds; those per byte are in sixteenths."""

    def __init__(
        self,
        wake_us: int = 1500,
        call_us: int = 100,
        spi_byte: int = 32,
        hash_byte: int = 16,
        reading_us: int = 150,
        serial_byte: int = 1389,
    ) -> None:
        self.wake_us = wake_us  # out of sleep, at worst
        self.call_us = call_us  # one SPI transaction, its bytes aside
        self.spi_byte = spi_byte
        self.hash_byte = hash_byte
        self.reading_us = reading_us
        self.serial_byte = serial_byte
        self.command_us = call_us + (3 * spi_byte >> 4)
        # From the radio's deep sleep until it is configured.
        self.setup_us = RADIO_WAKE_US + 8 * call_us + (44 * spi_byte >> 4)
        # From the TXPREP command until the TX command.
        self.key_us = max(SETTLE_US, self.command_us)
        # From the RX command until the receiver hears.
        self.listen_us = self.command_us + SETTLE_US

    def figures(self) -> tuple[int, int, int, int, int, int]:
        return self.wake_us, self.call_us, self.spi_byte, self.hash_byte, self.reading_us, self.serial_byte

    def _handle_us(self, length: int, readings: int) -> int:
        return (
            length * self.spi_byte + (length + HASHED_EXTRA_BYTES) * self.hash_byte >> 4
        ) + readings * self.reading_us

    def load_us(self, length: int, readings: int) -> int:
        """Packing a frame, signing it and writing it to the chip."""
        return 2 * self.call_us + (self.spi_byte >> 1) + self._handle_us(length, readings)

    def unload_us(self, length: int, readings: int) -> int:
        """From RXFE: stopping the receiver, reading the frame and its level, verifying it and queueing it."""
        return 5 * self.call_us + (21 * self.spi_byte >> 4) + self._handle_us(length, readings)

    def turnaround_us(self, length: int, readings: int) -> int:
        """From a data frame's end until the receiver's TX command for the acknowledgement."""
        return FRAME_END_US + self.unload_us(length, readings) + self.load_us(ACK_BYTES, 0) + self.key_us

    def exchange_us(self, mcs: int, ack_mcs: int, length: int, readings: int) -> int:
        """One whole exchange, from loading the data frame to the acknowledgement's end."""
        data_us = self.load_us(length, readings) + self.key_us + self.command_us + airtime_us(mcs, length)
        return data_us + self.turnaround_us(length, readings) + self.command_us + airtime_us(ack_mcs, ACK_BYTES)

    def reply_us(self, length: int) -> int:
        """From the end of a beacon of this length until a guest's TX command."""
        return FRAME_END_US + self.unload_us(length, 0) + self.load_us(200, 0) + self.key_us


def early_us(guard_us: int) -> int:
    """How long before the sender's TX command a parent listens.

    The guard covers the worst error against the sink's clock. Neighbours agree far better than that, and a frame that
    comes too early is only retried, so listening for the whole guard would be waste.
    """
    return 100 + (guard_us >> 3)


def answer_slack_us(wait_us: int) -> int:
    """How much later than expected an answer may start."""
    return 600 + (wait_us >> 3)
