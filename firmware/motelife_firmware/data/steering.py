"""Shifts a node's traffic among its scheduled links by the paper's prices. Loaded only for plans with spare links.

The energy price λ rises steeply as the node's remaining life falls short. The flow price ν is what one more reading
costs, at those prices, from here to the sink; it comes down in ACKs. Only ratios of prices matter, so no
global sum is needed.
"""

import struct
from math import log

from motelife_firmware.ticks import after, since
from motelife_protocol.control import messages
from motelife_protocol.link import blocks, packets
from motelife_protocol.schedule import POINT_BYTES, STEERING, STEERING_BODY, STEERING_BYTES, VOLTAGE_POINT, WHOLE_SHARE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board
    from motelife_firmware.data.meter import Meter
    from motelife_firmware.data.queue import Queue
    from motelife_firmware.mac.uplinks import Uplinks
    from motelife_firmware.parts import Parts
    from motelife_firmware.sync.network_time import NetworkTime
    from motelife_protocol.phy.interface import Phy
    from motelife_protocol.schedule import Schedule, Slot

_STEEPNESS = 10  # λ is wear to this power: the nodes then minimise a norm that is close to the worst wear
_MOST_WEAR = 200.0  # keeps prices within 32-bit floats
_MOST_PRICE = 1e36
_STALE_SLOTFRAMES = 4
_SHIFT = 60  # shares moved in a slotframe, for each e-fold of the price
_MOST_FOLDS = 6
_INDIFFERENCE = 0.15  # in e-folds
_SURPRISE = 0.08  # of the battery: more than the voltage's noise explains


def steering_of(parts: "Parts", schedule: "Schedule") -> "Steering":
    return Steering(
        parts.board, parts.air.phy, parts.time, parts.queue, parts.uplinks, parts.meter, schedule, parts.counters
    )


class Steering:
    def __init__(
        self,
        board: "Board",
        phy: "Phy",
        time: "NetworkTime",
        queue: "Queue",
        uplinks: "Uplinks",
        meter: "Meter",
        schedule: "Schedule",
        counters: list[int],
    ) -> None:
        self._board, self._phy, self._time, self._queue = board, phy, time, queue
        self._uplinks, self._meter, self._schedule = uplinks, meter, schedule
        self._links = {parent: link for parent, link in uplinks.links.items() if not link.slot.standby}
        figures = struct.unpack_from(STEERING_BODY, schedule.options[STEERING])
        self._usable_mas, self._lifetime_s, left, least_new_mv, most_new_mv = figures
        # Shares of the battery. The plan gives what was left at its start, unless the battery has been changed since.
        left += (counters[messages.BEFORE_PLAN_MAS] - counters[messages.BEFORE_CUT_MAS]) / self._usable_mas
        if least_new_mv <= counters[messages.POWER_CUT] <= most_new_mv:
            left = 1.0
        self.left = self._left_at_boot = min(1.0, left) - counters[messages.EARLIER_MAS] / self._usable_mas
        self._correction = 0.0  # what the voltage adds to the meter's estimate
        self._used_pas = meter.used_pas
        self._drain_ua = float(schedule.predicted_ua)
        self._added = after(queue.removed, queue.count)
        self._load = self._energy_price = 0.0
        self._left_over = 0
        self._flow_price = -1.0 if schedule.depth else 0.0  # negative while it is unknown
        self._offers: dict[int, tuple[float, int]] = {}  # by parent: its price, and the slotframe in which it came

    def field(self, slot: "Slot") -> bytes:
        """What a reading that arrives in this slot will cost."""
        price = self._flow_price
        if price >= 0:
            price += self._energy_price * self._reading_mas(slot.peer_mcs, self._schedule.rx_ma)
        return packets.field(packets.PRICE, struct.pack("<f", min(price, _MOST_PRICE)))

    def hear(self, parent: int, field: bytes) -> None:
        price = struct.unpack("<f", field)[0] if len(field) == 4 else -1.0
        if 0 <= price < 2 * _MOST_PRICE:  # not-a-number fails this too
            self._offers[parent] = price, self._time.slotframe

    def update(self) -> None:
        """Once a slotframe, after the node's slots."""
        if not self._schedule.depth:
            return
        self._update_energy_price()
        added = after(self._queue.removed, self._queue.count)
        self._load += (since(added, self._added) - self._load) / 4
        self._added = added
        links = self._links
        prices = {}
        for parent, link in links.items():
            offer, slotframe = self._offers.get(parent, (0.0, -_STALE_SLOTFRAMES))
            if 0 <= self._time.slotframe - slotframe < _STALE_SLOTFRAMES:
                prices[parent] = offer + self._energy_price * self._reading_mas(link.slot.mcs, link.slot.tx_ma)
        if len(prices) < len(links):
            self._flow_price = -1.0
            for link in links.values():
                link.share = link.slot.share
            return
        self._shift(prices)
        self._flow_price = sum(prices[parent] * link.share for parent, link in links.items()) / WHOLE_SHARE

    def _update_energy_price(self) -> None:
        """The meter follows the charge from slotframe to slotframe, and the noisy voltage slowly corrects it."""
        meter, schedule = self._meter, self._schedule
        meter.count()
        used_pas, self._used_pas = meter.used_pas - self._used_pas, meter.used_pas
        self._drain_ua += (min(used_pas / 1000 / schedule.slotframe_ms, 4 * self._drain_ua) - self._drain_ua) / 4
        used = self._used_pas / 1e9 / self._usable_mas  # a total, as one slotframe's would vanish in a 32-bit float
        metered = self._left_at_boot - used
        if (allowed := self._allowed_by_voltage(metered)) is not None:
            error = allowed - metered - self._correction
            self._correction += error if abs(error) > _SURPRISE else error / 32
        self.left = metered + self._correction
        left = max(self.left, 0.002)
        wear = self._drain_ua / 1000 * self._lifetime_s / self._usable_mas / left  # 1 for the plan's bottleneck
        # Readings that twice did not get out are a sign of more load than the slots hold.
        wear *= 1 + min(1.0, min(self._uplinks.left_over, self._left_over) / (self._load + 1))
        self._left_over = self._uplinks.left_over
        self._energy_price = max(0.05, min(_MOST_WEAR, wear)) ** _STEEPNESS * 1e9 / (left * self._usable_mas)

    def _allowed_by_voltage(self, left: float) -> "float | None":
        """The nearest share that this battery can have at its voltage. One outside the table tells nothing."""
        option, battery_mv = self._schedule.options[STEERING], self._board.battery_mv()
        for at in range(STEERING_BYTES + POINT_BYTES, len(option), POINT_BYTES):
            high_mv, high_least, high_most = struct.unpack_from(VOLTAGE_POINT, option, at)
            if battery_mv <= high_mv:
                low_mv, least, most = struct.unpack_from(VOLTAGE_POINT, option, at - POINT_BYTES)
                if battery_mv <= low_mv:
                    break
                way = (battery_mv - low_mv) / (high_mv - low_mv)
                least, most = least + way * (high_least - least), most + way * (high_most - most)
                return float(min(max(left, least / 100), most / 100))
        return None

    def _shift(self, prices: dict[int, float]) -> None:
        """From every link to the cheapest one that has room, and from any link that has more than it holds."""
        links = self._links
        room = {parent: int(WHOLE_SHARE * link.slot.room / (self._load + 1)) for parent, link in links.items()}
        open_parents = [parent for parent in links if links[parent].share < room[parent]]
        if not open_parents:
            return
        best = min(open_parents, key=lambda parent: prices[parent])
        for parent, link in links.items():
            folds = min(_MOST_FOLDS, log(prices[parent]) - log(prices[best])) - _INDIFFERENCE
            wanted = max(int(_SHIFT * folds), link.share - max(room[parent], link.slot.share))
            moved = max(0, min(wanted, link.share, room[best] - links[best].share))
            link.share -= moved
            links[best].share += moved

    def _reading_mas(self, mcs: int, radio_ma: int) -> float:
        schedule = self._schedule
        byte = (
            self._phy.byte_time[mcs] * (1000 * radio_ma + schedule.awake_ua)
            + 2 * schedule.timing.pause_byte * schedule.awake_ua
        )
        return (schedule.payload_bytes + blocks.OFFSET_BYTES) / 16e9 * byte
