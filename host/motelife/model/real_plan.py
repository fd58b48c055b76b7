"""A plan for a real radio. Times count from the start of the slotframe, on the sink's clock."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    PrivateAttr,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from motelife.errors import InputError
from motelife.model.figures import AS_PLANNED, Board
from motelife.model.plan import Plan
from motelife.model.radios import rate_keys
from motelife.model.radios.radio import Channels, RealRadio
from motelife.model.released import BOARD_DEFAULTS
from motelife.model.scenario import RealScenario
from motelife.model.value import Value
from motelife_protocol.schedule import MAX_SLOTS

# Raise this when a release changes what a slot costs or how long it must be, and record the outgoing model's board
# figures in BOARD_DEFAULTS. Plans of earlier models are then re-timed.
COST_MODEL = 2


class Window(Value):
    """The time that a slot owns. It keeps `guard_us` free before its first packet, and again after its last."""

    start_us: NonNegativeInt
    length_us: PositiveInt
    guard_us: PositiveInt


class RealTransmission(Window):
    """Within a plan it also has the attributes by which its file states its rates; see rate_keys.py."""

    tx: str
    rx: str
    mcs: PositiveInt
    power_dbm: float
    packets: NonNegativeFloat  # readings per slotframe in this slot, retries aside; 0 on a spare or backup link
    max_packets: NonNegativeInt  # the readings per slotframe that the window is sized for
    ack_mcs: PositiveInt
    ack_power_dbm: float
    # The nodes may raise their power up to these without harming the slot's other links.
    max_power_dbm: float
    max_ack_power_dbm: float
    slowest_mcs: PositiveInt = 1  # the link falls back no further, even if its window has room
    # Above 0 on a backup link: while it is unused, the parent listens in one slotframe of this many.
    standby: int = Field(0, ge=0, le=255)
    # True for a further slot of a link on an urgent node's path. The link's own slot holds a whole slotframe's load.
    extra: bool = False
    # With several channels: the link's offset in its hopping sequence or, if it does not hop, its channel.
    channel: NonNegativeInt | None = None
    hops: bool = True
    channels: Channels | None = None  # its hopping sequence, if that is not all of radio.channels

    _radio: RealRadio | None = PrivateAttr(None)

    if not TYPE_CHECKING:  # which would let any misspelt attribute pass

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("_") and self._radio:
                stated = rate_keys.of_rates(self._radio, {"": self.mcs, "ack_": self.ack_mcs})
                if name in stated:
                    return stated[name]
            return super().__getattr__(name)

    def sequence(self, radio: RealRadio) -> tuple[int, ...]:
        """Its channels in turn, from slotframe 0 on."""
        if self.channel is None:
            return (radio.channel,)
        if not self.hops:
            return (self.channel,)
        channels = self.channels or radio.all_channels
        return channels[self.channel :] + channels[: self.channel]

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: Callable[["RealTransmission"], dict[str, Any]]) -> dict[str, Any]:
        values = dump(self)
        unused = ("channel", "hops", "channels") if self.channel is None else ("channels",) * (not self.channels)
        return {key: value for key, value in values.items() if key not in unused and (key != "extra" or value)}


class Beacon(Window):
    """A node's join slot: it announces the time, then listens for a node that is looking for the network."""

    node: str


class NodeBudget(Value):
    depth: NonNegativeInt  # the fewest hops to the sink over regular links
    drain_ma: dict[str, float]  # mean current by cause; empty for the sink
    lifetime: PositiveFloat | None  # None on mains power
    duty_cycle: NonNegativeFloat | None = None  # the mean share of time for which it sends; format 1 does not state it


class RealPlan(Plan):
    scenario: RealScenario
    cost_model: PositiveInt = COST_MODEL
    frame_s: PositiveFloat  # a whole number of milliseconds
    slots: tuple[tuple[RealTransmission, ...], ...]
    beacons: tuple[Beacon, ...]
    beacon_mcs: PositiveInt
    nodes: dict[str, NodeBudget]
    # The relays whose death would cut off some node, over this plan's links. A plan of format 1 does not state them.
    single_points_of_failure: tuple[str, ...] | None = None

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("_") and name not in RealPlan.model_fields:
                radio = self.scenario.radio
                stated = radio.plan_keys() | rate_keys.of_rates(radio, {"beacon_": self.beacon_mcs})
                if name in stated:
                    return stated[name]
            return super().__getattr__(name)

    @model_validator(mode="before")
    @classmethod
    def _from_the_radios_keys(cls, document: Any, info: ValidationInfo) -> Any:
        return rate_keys.read(document, info.context)

    @model_validator(mode="after")
    def _has_the_radios_rates(self) -> Self:
        radio, rates = self.scenario.radio, {self.beacon_mcs}
        for sent in self.transmissions:
            sent._radio = radio
            rates |= {sent.mcs, sent.ack_mcs, sent.slowest_mcs}
        if max(rates) > (fastest := radio.phy.fastest_mcs):
            raise ValueError(f"it uses MCS {max(rates)}, and the {radio.TITLE} has none above {fastest}")
        return self

    @model_serializer(mode="wrap")
    def _in_the_radios_keys(self, dump: Callable[["RealPlan"], dict[str, Any]]) -> dict[str, Any]:
        return rate_keys.written(dump(self), self.scenario.radio)

    @property
    def frame_us(self) -> int:
        return round(self.frame_s * 1e6)

    @property
    def transmissions(self) -> list[RealTransmission]:
        return [sent for slot in self.slots for sent in slot]

    @property
    def links(self) -> list[RealTransmission]:
        """Each link's own transmission, with the `packets` of all its slots."""
        extra: dict[tuple[str, str], float] = defaultdict(float)
        for sent in self.transmissions:
            if sent.extra:
                extra[sent.tx, sent.rx] += sent.packets
        return [
            sent.model_copy(update={"packets": sent.packets + more})
            if (more := extra.get((sent.tx, sent.rx)))
            else sent
            for sent in self.transmissions
            if not sent.extra
        ]

    @property
    def regular_transmissions(self) -> list[RealTransmission]:
        """The `links` that are no backups. Only these form no loop, and only they make a node a relay."""
        return [sent for sent in self.links if not sent.standby]

    @property
    def needs_retiming(self) -> bool:
        return self.cost_model < COST_MODEL

    def require_current(self) -> None:
        if self.needs_retiming:
            raise InputError(
                f"Plan {self.id} was made for earlier firmware, and must be re-timed before a node runs it. "
                "`motelife emulate` and `motelife deploy` do that."
            )

    def current_scenario(self) -> RealScenario:
        """With today's default for each board figure that was a default when the plan was made."""
        board = self.scenario.board
        defaults = BOARD_DEFAULTS.get(self.cost_model, {}).get(board.model, {})
        chosen = {key: value for key, value in board.model_dump().items() if value != defaults.get(key)}
        if self.needs_retiming:  # it was made when the planner knew no such limit
            ends = Counter(end for sent in self.transmissions for end in (sent.tx, sent.rx))
            chosen["max_links"] = min(MAX_SLOTS, max(board.max_links, *ends.values()))
        return self.scenario.model_copy(update={"board": Board.model_validate(chosen, context=AS_PLANNED)})
