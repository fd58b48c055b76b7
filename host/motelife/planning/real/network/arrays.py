"""A scenario as arrays in the order of its nodes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from motelife.model.figures import Board
from motelife.model.gains import Gains
from motelife.model.node_figures import beacon_gap_s, sleep_ma, timing_of
from motelife.model.radios.radio import RealRadio
from motelife.model.reach.connection import loudest_dbm, weakest_gain_db
from motelife.model.scenario import RealScenario
from motelife.planning.real.network.channels import ChannelMap, channel_map
from motelife.planning.real.network.rates import Rates, rates_of
from motelife_protocol.control.records import address_of
from motelife_protocol.link.packets import ACK_BYTES, DATA_BYTES, PRICE_BYTES
from motelife_protocol.timing import ACTIVE_S, Timing, health_period_s

if TYPE_CHECKING:
    from motelife_protocol.phy.interface import Phy

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

ROUNDING_DB = 1e-9
_HOURS_PER_YEAR = 365.25 * 24


@dataclass(frozen=True, eq=False)
class Network:
    """A scenario's figures as arrays by node. One that takes no readings has an infinite `period_s`."""

    scenario: RealScenario
    ids: list[str]
    sink: int
    timing: Timing
    phy: "Phy"
    rates: Rates
    channels: ChannelMap
    payload_bytes: Floats
    period_s: Floats
    readings_per_s: Floats
    sample_us: Floats
    sample_ma: Floats
    usable_mas: Floats
    self_discharge_ma: Floats
    sends: Flags  # all but the sink
    on_battery: Flags
    latency_limit_s: Floats
    max_latency_s: float  # the loosest of those

    @property
    def count(self) -> int:
        return len(self.ids)

    @property
    def gains_db(self) -> Gains:
        """By [transmitter, receiver], on the weakest channel that a link between the two would use."""
        return self.channels.gains_db

    @property
    def board(self) -> Board:
        return self.scenario.board

    @property
    def radio(self) -> RealRadio:
        return self.scenario.radio

    @property
    def margin_db(self) -> float:
        return self.scenario.channel.fade_margin_db

    @property
    def steered(self) -> bool:
        """Whether the nodes may move traffic between their links, by the prices in ACKs."""
        return self.scenario.frame.spare_links > 0

    @property
    def ack_bytes(self) -> int:
        return ACK_BYTES + PRICE_BYTES * self.steered

    @property
    def record_room_bytes(self) -> int:
        """What a data packet holds of blocks."""
        return self.phy.max_packet_bytes - DATA_BYTES

    @property
    def sleep_ma(self) -> float:
        return sleep_ma(self.scenario)

    @property
    def has_dear_airtime(self) -> bool:
        """Whether the radio is so slow that it needs long slotframes, and a packet holds only a few readings."""
        return self.radio.LONGEST_SLOTFRAME_S > ACTIVE_S

    def beacon_gap_s(self, slotframe_s: float) -> int:
        return beacon_gap_s(self.phy, slotframe_s)

    def health_period_s(self, slotframe_s: float) -> int:
        return health_period_s(self.beacon_gap_s(slotframe_s))

    @property
    def limit_quarter_dbm(self) -> int:
        return int(np.floor(4 * self.radio.limit_dbm + ROUNDING_DB))

    @property
    def loudest_dbm(self) -> float:
        return loudest_dbm(self.radio)


def network_of(scenario: RealScenario) -> Network:
    sink = scenario.index()[scenario.sink]
    battery_mah, sensing = scenario.column("battery_mah"), scenario.sensing()
    period_s = np.where(sensing, scenario.column("period_s"), np.inf)
    return Network(
        scenario=scenario,
        ids=scenario.ids,
        sink=sink,
        timing=timing_of(scenario),
        phy=scenario.radio.phy,
        rates=rates_of(scenario.radio.mode),
        channels=channel_map(scenario, weakest_gain_db(scenario) - ROUNDING_DB),
        payload_bytes=scenario.column("payload_bytes"),
        period_s=period_s,
        readings_per_s=1 / period_s,
        sample_us=1000 * scenario.column("sample_ms"),
        sample_ma=scenario.column("sample_ma"),
        usable_mas=3600 * battery_mah * scenario.column("usable_fraction") * scenario.column("charge_left"),
        self_discharge_ma=battery_mah * scenario.column("self_discharge_per_year") / _HOURS_PER_YEAR,
        sends=np.arange(len(scenario.nodes)) != sink,
        on_battery=scenario.on_battery(),
        latency_limit_s=scenario.latency_limits_s(),
        max_latency_s=scenario.max_latency_s,
    )


def address_clashes(ids: list[str]) -> list[str]:
    owners: dict[int, str] = {}
    return [
        f'nodes "{owner}" and "{name}" would have the same radio address, which is a checksum of the id. Rename one.'
        for name in ids
        if (owner := owners.setdefault(address_of(name), name)) != name
    ]
