"""A scenario: the site, its traffic and its radio, with every file that it names already read."""

from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    SerializeAsAny,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from motelife.model.figures import Board
from motelife.model.radios.radio import Channels, RealRadio
from motelife.model.radios.table import RADIOS, radio_type
from motelife.model.sensors.layout import MAX_READING_BYTES
from motelife.model.sensors.table import SensorName, SensorTable
from motelife.model.value import Value

SCENARIO_FORMAT = 1
MAX_NODES = 10_000
MAX_SLOTS = 100_000  # in the ideal radio's slotframe
MAX_SAMPLE_MS = 5000

NodeId = Annotated[str, Field(min_length=1, max_length=64)]
PayloadBytes = Annotated[int, Field(ge=1, le=MAX_READING_BYTES)]
PeriodS = Annotated[float, Field(ge=0.02, le=86_400)]
SampleMs = Annotated[float, Field(ge=0, le=MAX_SAMPLE_MS)]
Fraction = Annotated[float, Field(gt=0, le=1)]
YearlyLoss = Annotated[float, Field(ge=0, lt=1)]
Chemistry = Literal["li-socl2", "alkaline", "lithium-aa", "linear"]


class Node(Value):
    """Positions are in metres, and absent where only measured levels are known. Degrees (WGS 84) are for maps."""

    id: NodeId
    x: float | None = None
    y: float | None = None
    z: float | None = None
    lat: float | None = Field(None, ge=-90, le=90)
    lon: float | None = Field(None, ge=-180, le=180)


class IdealNode(Node):
    rate: NonNegativeFloat | None = None
    energy: PositiveFloat | None = None


class RealNode(Node):
    payload_bytes: PayloadBytes | None = None
    period_s: PeriodS | None = None
    battery_mah: PositiveFloat | None = None
    sample_ms: SampleMs | None = None
    sample_ma: NonNegativeFloat | None = None
    usable_fraction: Fraction | None = None
    charge_left: Fraction | None = None
    self_discharge_per_year: YearlyLoss | None = None
    chemistry: Chemistry | None = None
    mains: bool | None = None
    senses: bool | None = None
    max_latency_s: PositiveFloat | None = None
    sensor: SensorName | None = None


class IdealDefaults(Value):
    rate: NonNegativeFloat
    energy: PositiveFloat


class RealDefaults(Value):
    payload_bytes: PayloadBytes
    period_s: PeriodS
    battery_mah: PositiveFloat
    sample_ms: SampleMs = 0.0
    sample_ma: NonNegativeFloat = 0.0
    usable_fraction: Fraction = 1.0
    charge_left: Fraction = 1.0  # the share of the usable charge that is still in the battery
    self_discharge_per_year: YearlyLoss = 0.0
    chemistry: Chemistry = "linear"
    mains: bool = False
    senses: bool = True
    max_latency_s: PositiveFloat | None = None  # in place of frame.max_latency_s
    sensor: SensorName | None = None

    @model_serializer(mode="wrap")
    def _without_absent_sensor(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A plan's id is a digest of its keys, and a plan without sensors has never had this one."""
        return {key: value for key, value in serialise(self).items() if key != "sensor" or value is not None}


class IdealRadio(Value):
    model: Literal["ideal"]
    rate_law: Literal["high-sinr", "shannon"]
    noise: PositiveFloat
    max_power: PositiveFloat | None = None
    ber: float | None = Field(None, gt=0, lt=0.2)
    amplifier_overhead: NonNegativeFloat = 0.0
    tx_circuit_power: NonNegativeFloat = 0.0
    rx_circuit_power: NonNegativeFloat = 0.0


class IdealChannel(Value):
    """Either a path-loss law, or linear power gains as (transmitter, receiver, gain). A pair with no row has none."""

    path_loss_exponent: float | None = Field(None, gt=0, le=10)
    gain_at_1m: PositiveFloat | None = None
    link_range_m: PositiveFloat | None = None
    gains: tuple[tuple[NodeId, NodeId, PositiveFloat], ...] | None = Field(None, min_length=1)

    @field_validator("gains", mode="before")
    @classmethod
    def _is_no_matrix(cls, rows: Any) -> Any:
        if isinstance(rows, list) and any(isinstance(row, list) and len(row) != 3 for row in rows):
            raise ValueError("each row is a transmitter, a receiver and a gain. A matrix goes to build_scenario()")
        return rows

    @model_validator(mode="after")
    def _has_one_source_of_gains(self) -> Self:
        law = {"path_loss_exponent": self.path_loss_exponent, "gain_at_1m": self.gain_at_1m}
        for key, value in law.items():
            if value is None and self.gains is None:
                raise ValueError(f"{key} is missing. Give path_loss_exponent and gain_at_1m, or else gains")
            if value is not None and self.gains is not None:
                raise ValueError(f"gains take the place of the path-loss law, so leave out {key}")
        return self

    @model_serializer(mode="wrap")
    def _without_absent_gains(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A plan's id is a digest of its keys, and a plan under the law has never had this one."""
        return {key: value for key, value in serialise(self).items() if key != "gains" or value is not None}


class ChannelLevels(NamedTuple):
    """A pair on one of a trace's channels, in dB above its measured level. So a change to that moves all channels."""

    src: NodeId
    dst: NodeId
    channel: int | None  # None for every channel that has no row of its own
    mean_db: float
    times_s: tuple[int, ...] = ()  # since the trace began, in order
    history_db: tuple[float, ...] = ()  # at each of those times


class RealChannel(Value):
    """Either a path-loss law, or measured levels as (source, destination, dBm)."""

    path_loss_exponent: float | None = Field(None, gt=0, le=10)
    loss_at_1m_db: float | None = Field(None, ge=0, le=300)
    measured: tuple[tuple[NodeId, NodeId, float], ...] | None = None
    measured_tx_dbm: float | None = None
    lossy: tuple[tuple[NodeId, NodeId], ...] | None = None  # measured pairs that interfere, but are no links
    measured_channels: Channels | None = None  # the trace's, for each of the radio's
    # A pair that has rows was not heard on other channels. A pair that has none is the same on all.
    by_channel: tuple[ChannelLevels, ...] | None = None
    fade_margin_db: float = Field(ge=0, le=60)
    fading_db: float = Field(2.0, ge=0, le=20)

    @model_validator(mode="after")
    def _has_one_source_of_gains(self) -> Self:
        law = (self.path_loss_exponent, self.loss_at_1m_db)
        trace = (self.measured, self.measured_tx_dbm)
        if not any(None not in given and other == (None, None) for given, other in ((law, trace), (trace, law))):
            raise ValueError("give either path_loss_exponent and loss_at_1m_db, or measured and measured_tx_dbm")
        return self

    @model_validator(mode="after")
    def _has_each_channel(self) -> Self:
        rows = self.by_channel or ()
        known = {row.channel for row in rows}
        if self.measured is None and (rows or self.measured_channels):
            raise ValueError("measured_channels and by_channel belong to measured levels, not to a path-loss law")
        for missing in sorted(set(self.measured_channels or ()) - known):
            raise ValueError(
                f"measured_channels names channel {missing}, on which there are no levels. A plan holds only those of "
                "its own channels, so name the trace again, as channel.measured"
            )
        if any(len(row.times_s) != len(row.history_db) for row in rows):
            raise ValueError("a row of by_channel needs one level for each of its times")
        return self


class IdealSlotframe(Value):
    slots: int = Field(ge=1, le=MAX_SLOTS)


class RealSlotframe(Value):
    max_latency_s: PositiveFloat | None = None
    length_s: float | None = Field(None, ge=0.5)  # fixes what the planner would choose
    spare_links: int = Field(0, ge=0, le=3)  # extra parents for each node, to which the nodes may steer traffic
    backup_parents: int = Field(0, ge=0, le=1)  # to which a node turns by itself when its parents fail


class Scenario(Value):
    """What both radios share. Arrays that it returns are in the order of `nodes`."""

    format: Literal[1] = 1
    sink: NodeId
    nodes: tuple[Node, ...] = Field(min_length=2, max_length=MAX_NODES)
    links: tuple[tuple[NodeId, NodeId], ...] | None = None
    radio: IdealRadio | RealRadio
    defaults: IdealDefaults | RealDefaults

    @property
    def ids(self) -> list[str]:
        return [node.id for node in self.nodes]

    def index(self) -> dict[str, int]:
        return {node.id: i for i, node in enumerate(self.nodes)}

    def column(self, key: str) -> NDArray[np.float64]:
        """Each node's value of a `[defaults]` key, or NaN where it has none."""
        default = getattr(self.defaults, key)
        return np.array([default if (own := getattr(node, key)) is None else own for node in self.nodes], dtype=float)

    def positions_m(self) -> NDArray[np.float64] | None:
        """Rows of x, y, z; None unless every node has a position."""
        if any(node.x is None or node.y is None for node in self.nodes):
            return None
        return np.array([(node.x, node.y, node.z or 0.0) for node in self.nodes], dtype=float)

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        known: set[str] = set()
        for name in self.ids:
            if name in known:
                raise ValueError(f'node "{name}" is listed twice')
            known.add(name)
        if self.sink not in known:
            raise ValueError(f'the sink "{self.sink}" is not among the nodes')
        for tx, rx in self.links or ():
            if tx == rx:
                raise ValueError(f'links: node "{tx}" links to itself')
            for end in {tx, rx} - known:
                raise ValueError(f'links: "{end}" is not among the nodes')
        return self

    def _require_distinct_positions(self) -> None:
        occupant: dict[tuple[float, float, float], str] = {}
        for node in self.nodes:
            if node.x is None or node.y is None:
                raise ValueError(f'node "{node.id}" has no position')
            other = occupant.setdefault((node.x, node.y, node.z or 0.0), node.id)
            if other != node.id:
                raise ValueError(f'nodes "{other}" and "{node.id}" stand at the same point')


class IdealScenario(Scenario):
    nodes: tuple[IdealNode, ...] = Field(min_length=2, max_length=MAX_NODES)
    radio: IdealRadio
    channel: IdealChannel
    frame: IdealSlotframe
    defaults: IdealDefaults

    @model_validator(mode="after")
    def _has_gains(self) -> Self:
        if self.channel.gains is None:
            self._require_distinct_positions()
            return self
        if self.channel.link_range_m is not None and self.positions_m() is None:
            raise ValueError("channel.link_range_m needs every node's position. Without positions, list the links")
        known, pairs = set(self.ids), set()
        for tx, rx, _ in self.channel.gains:
            for stranger in sorted({tx, rx} - known):
                raise ValueError(f'channel.gains: "{stranger}" is not among the nodes')
            if tx == rx:
                raise ValueError(f'channel.gains: node "{tx}" has a gain to itself')
            if (tx, rx) in pairs:
                raise ValueError(f'channel.gains: the gain from "{tx}" to "{rx}" is listed twice')
            pairs.add((tx, rx))
        return self


class RealScenario(Scenario):
    nodes: tuple[RealNode, ...] = Field(min_length=2, max_length=MAX_NODES)
    radio: SerializeAsAny[RealRadio]
    channel: RealChannel
    frame: RealSlotframe = RealSlotframe()
    board: Board
    defaults: RealDefaults
    sensors: dict[SensorName, SensorTable] = Field(default_factory=dict)

    def __hash__(self) -> int:
        """pydantic's own would fail on the dictionary."""
        return hash((self.nodes, self.radio, self.channel, self.frame, self.board, self.defaults))

    def figures_of(self, node: RealNode) -> RealDefaults:
        """The `[defaults]` table, with the node's own values in it."""
        own = {key: value for key in RealDefaults.model_fields if (value := getattr(node, key)) is not None}
        return self.defaults.model_copy(update=own)

    def sensing(self) -> NDArray[np.bool_]:
        """Which nodes take readings. The sink never does."""
        return self._but_the_sink(self.column("senses") > 0)

    def sensor_names(self) -> dict[str, str]:
        """By id, for the nodes that take readings and have a sensor."""
        nodes = (node for node, senses in zip(self.nodes, self.sensing(), strict=True) if senses)
        return {node.id: name for node in nodes if (name := node.sensor or self.defaults.sensor)}

    def on_battery(self) -> NDArray[np.bool_]:
        """Which nodes limit the lifetime. If all are on mains, all count, as they would in a power cut."""
        without_mains = self._but_the_sink(self.column("mains") == 0)
        return without_mains if without_mains.any() else self._but_the_sink(np.ones(len(self.nodes), dtype=bool))

    def latency_limits_s(self) -> NDArray[np.float64]:
        """Each node's own limit, or else the slotframe's. It is infinite for a node that takes no readings."""
        sensing, own_s = self.sensing(), self.column("max_latency_s")
        common_s = self.frame.max_latency_s or max(60.0, 2 * float(self.column("period_s")[sensing].max()))
        return np.where(sensing, np.where(np.isnan(own_s), common_s, own_s), np.inf)

    @property
    def max_latency_s(self) -> float:
        """The loosest of the nodes' limits."""
        return float(self.latency_limits_s()[self.sensing()].max())

    def _but_the_sink(self, flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
        flags[self.index()[self.sink]] = False
        return flags

    @field_validator("radio", mode="before")
    @classmethod
    def _as_its_own_kind(cls, table: Any, info: ValidationInfo) -> Any:
        return table if isinstance(table, RealRadio) else radio_type(table).model_validate(table, context=info.context)

    @model_validator(mode="after")
    def _board_takes_the_radio(self) -> Self:
        if problem := self.radio.board_problem(self.board.model):
            raise ValueError(problem)
        return self

    @model_validator(mode="after")
    def _slotframe_suits_the_radio(self) -> Self:
        if (self.frame.length_s or 0) > (most_s := self.radio.LONGEST_SLOTFRAME_S):
            raise ValueError(
                f"frame.length_s must be at most {most_s} on the {self.radio.TITLE}, but is {self.frame.length_s:g}"
            )
        return self

    @model_validator(mode="after")
    def _has_each_sensor(self) -> Self:
        for name in (self.defaults.sensor, *(node.sensor for node in self.nodes)):
            if name is not None and name not in self.sensors:
                raise ValueError(f'there is no sensor called "{name}" in sensors')
        return self

    @model_serializer(mode="wrap")
    def _without_absent_sensors(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A plan's id is a digest of its keys, and a plan without sensors has never had this one."""
        return {key: value for key, value in serialise(self).items() if key != "sensors" or value}

    @model_validator(mode="after")
    def _has_readings(self) -> Self:
        if not self.sensing().any():
            raise ValueError("no node but the sink has senses = true, so there are no readings to carry")
        return self

    @model_validator(mode="after")
    def _has_gains(self) -> Self:
        if self.channel.measured is None:
            self._require_distinct_positions()
            return self
        if not self.channel.measured:
            raise ValueError("channel.measured holds no levels")
        if (named := self.channel.measured_channels) and len(named) != len(self.radio.all_channels):
            raise ValueError(
                f"channel.measured_channels must name one channel for each of radio.channels, which has "
                f"{len(self.radio.all_channels)}, but names {len(named)}"
            )
        for stranger in sorted({end for row in self.channel.measured for end in row[:2]} - set(self.ids)):
            raise ValueError(f'channel.measured: "{stranger}" is not among the nodes')
        for stranger in sorted({end for pair in self.channel.lossy or () for end in pair} - set(self.ids)):
            raise ValueError(f'channel.lossy: "{stranger}" is not among the nodes')
        return self


SCENARIO_TYPES: dict[str, type[Scenario]] = {"ideal": IdealScenario, **dict.fromkeys(RADIOS, RealScenario)}
