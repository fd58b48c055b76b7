"""The margins of a slot. The firmware waits by them, and the planner builds its table of phases from them.

A data slot is one or more exchanges: a data packet, a gap, and the ACK at a planned moment. Wherever code must finish
before such a moment, the margin is what that code takes on a board 1.625 times as slow as planned. So neither end has
to guess how fast the other is, and a board at two thirds of the planned speed still has time to spare.

Code is counted in the opcodes that CPython would execute for it. `benchmarks/slot_work.py` prints today's counts.
"""

from motelife_protocol.board_limits import NUCLEO_LONGEST_SLEEP_MS
from motelife_protocol.link.auth import CONTEXT_BYTES
from motelife_protocol.link.packets import ACK_BYTES, ACK_END, BEACON_END, DATA_END, MAX_FIELDS_BYTES, MAX_REPLY_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_protocol.phy.interface import Phy

# Differences of microsecond ticks hold only to ±537 s. So all slots lie in this first part of a longer slotframe.
ACTIVE_S = 480
SHORTEST_BEACON_GAP_S = 60  # a plan lets at least this long pass between a relay's regular beacons, if it can
LEAF_BEACON_EVERY = 4  # a node without children sends one in so many regular beacons,
ROUSED_GAPS = 15  # but all of them for so many gaps after the host or a joining node has talked to it
SPARE_SLOTFRAMES = 4  # a node that has had no newer time from the sink for longer than this is cut off
MAX_AGE = 255  # slotframes: what a packet's field holds
SILENT_SLOTFRAMES = 2  # after this many slotframes without an ACK, a child calls with an empty packet first
MAX_FAILURES = 4  # packets in a row without an ACK that end a slot
QUEUE_RESERVE_BYTES = 1024  # a relay keeps at least this much of its queue for its own readings and reports
OUTAGE_SLOTFRAMES = 12  # and room for so many slotframes of its own readings, up to a quarter of its queue in all
BACKUP_CALLS_SLOTFRAMES = 40  # without news of the sink, a node calls its backup parent for this long
USUAL_ACK_BYTES = ACK_BYTES + 16  # with its short fields: what a sender leaves time for

SETTLE_US = 200  # from idle until the radio can send or hear, at worst
PACKET_END_US = 100  # from the last symbol to the receiver's interrupt, at worst
REPLY_EARLY_US = 100  # a beacon's sender listens from this long before a reply is due,
REPLY_SLACK_US = 200  # and allows it to be this late
IDLE_US = 1100  # the longest that `machine.idle` takes. A shorter wait spins, at the full current.

# The firmware adds up the garbage that it makes, since asking the heap takes milliseconds. It collects this much.
COLLECT_BYTES = 6000
SLOT_GARBAGE_BYTES = 250
PACKET_GARBAGE_BYTES = 600  # sent or received
BLOCK_GARBAGE_BYTES = 32  # received
READING_GARBAGE_BYTES = 48  # and its payload
FIELDS_GARBAGE_BYTES = 200  # in an ACK
STATUS_GARBAGE_BYTES = 2500  # or that of any other request
STEERING_GARBAGE_BYTES = 2000  # in each slotframe

# Opcodes up to each planned moment.
WAKE_WORK = 480  # from just before a sleep to the slot's start
TX_LEAD_WORK = 1310  # from there to a slot's first data packet
RX_LEAD_WORK = 560  # or to the receiver's start
BEACON_LEAD_WORK = 1030  # or to the beacon
ACK_WORK = 1300  # from a data packet's end to its ACK
NEXT_PACKET_WORK = 2200  # from an ACK's end to the next data packet
REPLY_WORK = 1960  # from a beacon's end to the reply
LOADING_WORK = 600  # from a packet's layout being settled to its being ready to go
BLOCK_WORK = 40  # passing over a block, to find where a packet must end
COMMAND_WORK = 15  # from a planned moment to the radio's command
KEY_WORK = 80  # from the command that starts the synthesiser to the one that sends
# And of jobs that must fit between slots.
SAMPLING_WORK = 800
CHORE_WORK = 3000  # the longest chore that writes neither to flash nor to the serial line
SERIAL_MESSAGE_WORK = 700
SERIAL_RECORD_WORK = 125

_HEALTH_BEACON_GAPS = 15
_LONGEST_HEALTH_PERIOD_S = 21_600
_UNPLANNED_EAGER_S = 3300
_SHORT_PACKET_BYTES = 24
_LONG_PACKET_BYTES = 255
_EARLY_WINDOW_GAPS = 5
_RARE_WINDOW_GAPS = 360
_LONGEST_WINDOW_PERIOD_S = 4 * 86_400  # differences of milliseconds hold to six days
_HMAC_BYTES = 64 + CONTEXT_BYTES + 41 + 128  # what a tag hashes besides its packet, with the mean padding
_HASH_MARGIN = 2  # hashing is one tight loop, whose speed depends most on the flash's cache, and is least certain
_SETUP_TRANSACTIONS = 8
_EXCHANGE_TRANSACTIONS = 9  # receiving a packet, and sending the next


class Timing:
    """Figures for each byte or opcode are in sixteenths of a microsecond. The defaults are the slower board's."""

    def __init__(
        self,
        sleep_end_us: int = 1500,  # from a sleep's end until code runs, at worst
        longest_sleep_ms: int = NUCLEO_LONGEST_SLEEP_MS,
        opcode: int = 47,
        spi_extra_us: int = 0,  # what a transaction takes beyond its code and its bytes
        spi_byte: int = 32,
        hash_byte: int = 24,
        serial_byte: int = 1389,
        collect_ms: int = 14,
        flash_page_ms: int = 45,
        block_bytes: int = 80,  # the size of the network's smaller blocks
        radio_wake_us: int = 500,  # from its sleep until it idles, at worst
        driver_work: int = 0,  # the opcodes that its driver needs before a packet, beyond those above
    ) -> None:
        self.figures = (
            sleep_end_us, longest_sleep_ms, opcode, spi_extra_us, spi_byte,
            hash_byte, serial_byte, collect_ms, flash_page_ms, block_bytes, radio_wake_us, driver_work,
        )  # fmt: skip
        self.longest_sleep_ms = longest_sleep_ms
        self.serial_byte = serial_byte
        self.waking_us = sleep_end_us - sleep_end_us // 6  # on average
        self.flash_page_us = 1000 * flash_page_ms
        self.collect_us = slowed(1000 * collect_ms)

        def margin_us(work: int, transactions: int = 0, tags: int = 0, length: int = 0) -> int:
            slow = slowed(work * opcode) + (tags * _HMAC_BYTES + length) * hash_byte * _HASH_MARGIN
            return (slow + length * spi_byte >> 4) + transactions * spi_extra_us

        # For each byte of blocks: unloading and verifying it; claiming, signing and loading it.
        self.unload_byte = spi_byte + hash_byte * _HASH_MARGIN
        self.load_byte = self.unload_byte + slowed(BLOCK_WORK * opcode) // block_bytes
        self.command_us = (COMMAND_WORK * opcode + 3 * spi_byte >> 4) + spi_extra_us
        self.key_us = max(SETTLE_US, margin_us(KEY_WORK, 1))
        self.listen_us = SETTLE_US + self.command_us
        self.wake_us = sleep_end_us + margin_us(WAKE_WORK)
        self.radio_wake_us, driver_us = radio_wake_us, margin_us(driver_work)
        setup_us = radio_wake_us + driver_us + _SETUP_TRANSACTIONS * spi_extra_us + 3 * spi_byte
        self.rx_lead_us = setup_us + margin_us(RX_LEAD_WORK) + self.listen_us
        self.tx_lead_us = setup_us + margin_us(TX_LEAD_WORK, 2, 1, DATA_END) + self.key_us
        self.beacon_lead_us = setup_us + margin_us(BEACON_LEAD_WORK, 2, 1, BEACON_END) + self.key_us
        self.loading_us = driver_us + margin_us(LOADING_WORK, 2, 1, BEACON_END) + self.key_us
        turning_us = PACKET_END_US + driver_us + self.key_us
        self.ack_gap_us = turning_us + margin_us(ACK_WORK, _EXCHANGE_TRANSACTIONS, 2, DATA_END + ACK_END)
        # An interrupt that comes just before `idle` is noticed late, and an ACK with fields takes longer to load.
        self.ack_slack_us = IDLE_US + margin_us(ACK_WORK >> 2, 0, 0, MAX_FIELDS_BYTES)
        self.reply_gap_us = (
            turning_us + IDLE_US + margin_us(REPLY_WORK, _EXCHANGE_TRANSACTIONS, 2, BEACON_END + MAX_REPLY_BYTES)
        )
        # The next packet has no deadline, so its pause has no margin: a slower child only makes its parent listen.
        self.pause_us = (
            turning_us
            + _EXCHANGE_TRANSACTIONS * spi_extra_us
            + (NEXT_PACKET_WORK * opcode + 2 * _HMAC_BYTES * hash_byte >> 4)
        )
        self.pause_byte = spi_byte + hash_byte + BLOCK_WORK * opcode // block_bytes
        self.sampling_us = margin_us(SAMPLING_WORK)
        self.chore_us = margin_us(CHORE_WORK)
        self.serial_message_us = margin_us(SERIAL_MESSAGE_WORK)
        self.serial_record_us = margin_us(SERIAL_RECORD_WORK)


def slowed(duration: int) -> int:
    """On the slowest board that the margins allow for."""
    return 13 * duration >> 3


def health_period_s(beacon_gap_s: int) -> int:
    """Where airtime is so dear that beacons are rare, health reports are too."""
    return min(_HEALTH_BEACON_GAPS * beacon_gap_s, _LONGEST_HEALTH_PERIOD_S)


def early_window_period_s(beacon_gap_s: int) -> int:
    """How often a node that hears no one listens at first. Each window lasts its last plan's gap between beacons."""
    return _EARLY_WINDOW_GAPS * beacon_gap_s


def rare_window_period_s(longest_beacon_gap_s: int) -> int:
    """And how often after that, for its radio's longest gap. Either radio then averages about 0.1 mA."""
    return min(_RARE_WINDOW_GAPS * longest_beacon_gap_s, _LONGEST_WINDOW_PERIOD_S)


def unplanned_eager_s(phy: "Phy") -> int:
    """How long a node with no plan listens without a break, from its boot or from the host's last work.

    It is time to power a site's nodes and survey it, and to hear a leaf's beacon. Under a duty cycle of 1%, the sink
    can send 200 short packets meanwhile.
    """
    leaf_s = LEAF_BEACON_EVERY * (phy.longest_beacon_gap_s + 1)
    return max(_UNPLANNED_EAGER_S, leaf_s, phy.airtime_us(phy.sturdiest_mcs, _SHORT_PACKET_BYTES) // 50)


def saved_airtime_us(phy: "Phy", duty_ppm: int) -> int:
    """The most that a node without slotframes saves up: nearly a minute's, or three long packets' if it may."""
    return max(58 * duty_ppm, min(1200 * duty_ppm, 3 * phy.airtime_us(phy.sturdiest_mcs, _LONG_PACKET_BYTES)))


def earned_airtime_us(phy: "Phy", duty_ppm: int) -> int:
    """What such a node earns in a second. An hour also holds what was saved up before it."""
    return max(0, min(duty_ppm * 29 // 30, duty_ppm - saved_airtime_us(phy, duty_ppm) // 3600 - 1))


def join_slot_gap_ms(beacon_gap_s: int, slotframe_ms: int) -> int:
    """Listening this long hears a node that uses all its join slots, with a second to spare."""
    return min(1000 * beacon_gap_s, max(1000 * SHORTEST_BEACON_GAP_S, slotframe_ms)) + 1000


def early_us(guard_us: int) -> int:
    """How long before the child's TX command a parent listens.

    The guard covers the worst error against the sink's clock. Neighbours agree far better than that, so listening for
    the whole guard would be waste. It still covers a node's own error, as a tight plan has no room to retry a packet.
    """
    return 300 + (guard_us >> 3)
