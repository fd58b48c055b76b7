"""How fast an update may go, and what time and charge it will then take.

The host has no plan here. It reads the sink's schedule, which has the boards' currents and times, and takes the sink's
links for typical ones.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from motelife.fleet.gateway.downlink import Downlink
from motelife.fleet.gateway.pace import Pace
from motelife.fleet.serial.staging import read_schedule
from motelife.fleet.serial.wiring import NodeError
from motelife.model.radios.table import MODES
from motelife_protocol.link import packets
from motelife_protocol.schedule import ANNOUNCE, RECEIVE, Schedule, Slot
from motelife_protocol.timing import ROUSED_GAPS

BATCH_PIECES = 12  # between two tickets. A piece that is lost wastes the rest of its batch.

_OTHER_REQUESTS = 3  # the first ticket, the tag, and the last ticket
_MOST_SINK_MESSAGES = 8  # in a slotframe. The sink holds twelve.
_SERVING_CHORES = 9  # loading the job for one request, and collecting after it
_PAGES_PER_PIECE = 1.5  # of flash: the piece's, and the bank's first, which holds the length
_INSTALLING_CHORES = 25  # the logbook, the guard and the import


@dataclass(frozen=True)
class Forecast:
    """If no packet is lost, and no node holds a part of the update yet."""

    order: list[str]  # the nodes behind the busiest links first, as those take longest
    pace: Pace
    duration_s: float
    node: str  # the one that it costs most, which is often a relay
    charge_mah: float  # beyond the plan's. It errs high, as a receipt often rides in a packet of readings.


def forecast_update(downlink: Downlink, names: Sequence[str], pieces: int) -> Forecast:
    gateway = downlink.gateway
    costs = _Costs(gateway.port.run(read_schedule()))
    replies = math.ceil(pieces / BATCH_PIECES) + _OTHER_REQUESTS
    routes = {name: downlink.roster.route(name, {})[1:] for name in names}
    behind = Counter(route[0] for route in routes.values())
    order = sorted(names, key=lambda name: (-behind[routes[name][0]], -len(routes[name])))
    # One message in a slotframe is what every slot has time for.
    pace = Pace(gateway.slotframe_s, gateway.slotframe_s / costs.sink_messages)
    slotframes = max(
        (pieces + replies) * max(*behind.values(), len(names) / costs.sink_messages) + _OTHER_REQUESTS,
        pieces + replies * max(map(len, routes.values())) + replies / 2,
    )
    charges_mas: Counter[str] = Counter()
    for name, route in routes.items():
        hearing, passing = (
            pieces * costs.hop_mas(packets.MAX_DOWNLINK_BYTES, is_parent) + replies * costs.hop_mas(0, is_parent)
            for is_parent in (False, True)
        )
        charges_mas.update(dict.fromkeys(route[:-1], hearing + passing))
        beacons = costs.beacons_mas(pieces + replies * len(route))
        charges_mas.update({name: hearing + beacons + costs.serving_mas(pieces, replies)})
    [(node, charge_mas)] = charges_mas.most_common(1)
    return Forecast(order, pace, slotframes * gateway.slotframe_s, node, charge_mas / 3600)


class _Costs:
    def __init__(self, data: bytes) -> None:
        self._schedule = schedule = Schedule()
        for mode in MODES.values():
            try:
                schedule.parse(data, mode.phy)
            except ValueError:
                continue
            self._phy = mode.phy
            break
        else:
            raise NodeError("its firmware is not this motelife's. Flash it again.")
        slots = [schedule.read_slot(index, Slot()) for index in range(schedule.slot_count)]
        self._join_slot = next(slot for slot in slots if slot.kind == ANNOUNCE)
        self._slots = [slot for slot in slots if slot.kind == RECEIVE]
        # A node keeps half of its airtime for ACKs, but always has room for one message.
        ack_us = sum(slot.packets * self._phy.airtime_us(slot.mcs, packets.ACK_BYTES) for slot in self._slots)
        message_us = max(self._airtimes_us(slot, packets.MAX_DOWNLINK_BYTES)[0] for slot in self._slots)
        self.sink_messages = max(1, min(_MOST_SINK_MESSAGES, (schedule.airtime_us // 2 - ack_us) // message_us))

    def hop_mas(self, message_bytes: int, is_parent: bool) -> float:
        """At one end of a link: a longer ACK, and one more exchange for its receipt."""
        timing, charges_mas = self._schedule.timing, []
        for slot in self._slots:
            down_us, up_us = self._airtimes_us(slot, message_bytes)
            sending_us, hearing_us = (down_us, up_us) if is_parent else (up_us, down_us)
            charges_mas.append(self._radio_mas(slot, sending_us, hearing_us + timing.pause_us))
        return fmean(charges_mas)

    def beacons_mas(self, slotframes: int) -> float:
        """A leaf that gets messages sends every beacon, and goes on for a while after its first and its last."""
        schedule, slot, timing = self._schedule, self._join_slot, self._schedule.timing
        sending_us = self._phy.airtime_us(slot.mcs, packets.BEACON_END)
        listening_us = timing.beacon_lead_us + timing.reply_gap_us + self._phy.header_us[slot.mcs]
        return (slotframes / schedule.beacon_every + 2 * ROUSED_GAPS) * self._radio_mas(slot, sending_us, listening_us)

    def serving_mas(self, pieces: int, replies: int) -> float:
        timing = self._schedule.timing
        chores = (pieces + replies) * _SERVING_CHORES + _INSTALLING_CHORES
        awake_us = chores * timing.chore_us + (pieces * _PAGES_PER_PIECE + 1) * timing.flash_page_us
        return awake_us * self._schedule.awake_ua / 1e9

    def _radio_mas(self, slot: Slot, sending_us: int, listening_us: int) -> float:
        awake_ma = self._schedule.awake_ua / 1000
        return (sending_us * (awake_ma + slot.tx_ma) + listening_us * (awake_ma + self._schedule.rx_ma)) / 1e6

    def _airtimes_us(self, slot: Slot, message_bytes: int) -> tuple[int, int]:
        """What a message adds to the parent's, and to the child's."""
        airtime_us = self._phy.airtime_us
        return airtime_us(slot.mcs, packets.ACK_BYTES + message_bytes), airtime_us(slot.peer_mcs, packets.DATA_BYTES)
