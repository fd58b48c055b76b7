"""What is left in a node's battery: its meter's count, held within what the voltage allows for that chemistry.

docs/scenario.md gives the basis of each table. The emulator's cells follow curves of their own.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Literal, NamedTuple

from motelife.fleet.serial.status import Status
from motelife.model.boards import BATTERY_NOISE_V

if TYPE_CHECKING:
    from motelife.model.figures import Board
    from motelife.model.scenario import RealDefaults

Point = tuple[int, int, int]  # a voltage in mV, and the least and the most charge that may be left at it, in percent

_LEAST_CHARGE = 0.001
_SECONDS_PER_YEAR = 365.25 * 86_400
_NOISE_MV = 4 * 1000 * BATTERY_NOISE_V
_LINEAR_TOLERANCE = 0.1  # of a full battery's voltage, beyond either end
# Joining or a survey costs a few mAh once. Only against this much charge and time is that a small part of the mean.
_SETTLED_MAS = 100 * 3600
_SETTLED_S = 7 * 86_400


class Battery(NamedTuple):
    """What a scenario says of one node's battery."""

    capacity_mah: float
    usable_fraction: float
    self_discharge_per_year: float
    chemistry: str
    full_mv: int
    empty_mv: int
    charge_left: float  # when the node's running plan started


class _Cell(NamedTuple):
    new_mv: int
    fresh_mv: int  # only a cell that is nearly new reads more
    points: tuple[Point, ...]  # from -20 to 50 °C, under a node's own load. No such cell reads outside them.


_CELLS = {
    "li-socl2": _Cell(3670, 3635, ((1800, 0, 1), (2900, 0, 5), (3000, 0, 100), (3800, 0, 100))),
    "lithium-aa": _Cell(1800, 1770, ((800, 0, 1), (1150, 0, 5), (1200, 0, 100), (1880, 0, 100))),
    "alkaline": _Cell(
        1600,
        1530,
        ((800, 0, 3), (1000, 0, 15), (1100, 3, 35), (1200, 15, 70), (1300, 35, 95), (1400, 60, 100), (1550, 90, 100),
         (1700, 95, 100)),
    ),
}  # fmt: skip


@dataclass(frozen=True)
class Charge:
    left: float  # the share of the usable charge
    voltage: Literal["agrees", "overrules", "implausible", "unknown"]
    battery: Literal["same", "new", "unsure"]  # unsure: the power was cut, and the voltage cannot tell


def battery_of(own: "RealDefaults", board: "Board") -> Battery:
    return Battery(
        own.battery_mah,
        own.usable_fraction,
        own.self_discharge_per_year,
        own.chemistry,
        board.battery_full_mv,
        board.battery_empty_mv,
        own.charge_left,
    )


def voltage_table(own: Battery) -> list[Point]:
    """For the whole battery, in rising order."""
    full_mv, empty_mv = own.full_mv, own.empty_mv
    if own.chemistry == "linear":
        beyond_mv = round(_LINEAR_TOLERANCE * full_mv)
        ends = (max(0, empty_mv - beyond_mv), 0, 0), (full_mv + beyond_mv, 100, 100)
        return [ends[0], (empty_mv, 0, 0), (full_mv, 100, 100), ends[1]]
    cell = _CELLS[own.chemistry]
    # A node that cannot use all of a cell may run out while the voltage still shows some charge.
    return [
        (_cells_in_series(cell, own) * mv, max(0, round(100 - (100 - least) / own.usable_fraction)), most)
        for mv, least, most in cell.points
    ]


def new_battery_mv(own: Battery) -> tuple[int, int]:
    """The range of voltages that only a nearly new battery has. A mere rise may come from warmth or rest."""
    most_mv = voltage_table(own)[-1][0]
    if own.chemistry == "linear":
        return max(own.empty_mv, round(own.full_mv - _NOISE_MV)), most_mv
    cell = _CELLS[own.chemistry]
    return _cells_in_series(cell, own) * cell.fresh_mv, most_mv


def charge_of(own: Battery, status: Status, is_new: bool = False) -> Charge:
    """`is_new` is the user's word for a new battery."""
    table, voltage_mv = voltage_table(own), status.battery_mv
    is_plausible = table[0][0] <= voltage_mv <= table[-1][0]

    def used(charge_mas: int) -> float:
        return (charge_mas + _leaked_mas(own, status)) / usable_mas(own)

    left = 1 - used(status.powered_mas)  # all that came out of this one battery
    if status.power_cut:
        least_mv, most_mv = new_battery_mv(own)
        is_new |= any(least_mv <= mv <= most_mv for mv in (status.power_on_mv, voltage_mv))
    if not is_new:
        left = min(left, own.charge_left - used(status.plan_mas))
    voltage: Literal["agrees", "overrules", "implausible", "unknown"] = "implausible" if voltage_mv else "unknown"
    if is_plausible:
        least, most = _bounds(table, voltage_mv - _NOISE_MV)[0], _bounds(table, voltage_mv + _NOISE_MV)[1]
        voltage = "agrees" if least <= max(0.0, left) <= most else "overrules"
        if voltage == "overrules":
            least, most = _bounds(table, voltage_mv)
            left = min(most, max(least, left))
    is_unsure = bool(status.power_cut) and own.chemistry != "linear"
    return Charge(round(max(_LEAST_CHARGE, left), 4), voltage, "new" if is_new else "unsure" if is_unsure else "same")


def life_left_s(own: Battery, left: float, planned_ma: float, status: Status) -> float:
    """At the plan's drain, which includes self-discharge. On a settled node the meter corrects that drain."""
    drain_ma = planned_ma
    if status.charge_mas >= _SETTLED_MAS and status.uptime_s >= _SETTLED_S and status.predicted_mas:
        # A ratio, since both counts may span several plans. The meter cannot see self-discharge.
        drain_ma *= (status.charge_mas + _leaked_mas(own, status)) / status.predicted_mas
    return left * usable_mas(own) / drain_ma


def voltage_doubts(charges: Mapping[str, Charge], batteries: Mapping[str, Battery]) -> Iterator[tuple[str, list[str]]]:
    """Each warning, with {} where its nodes are to be named, and those nodes."""
    if names := [name for name, each in charges.items() if each.voltage == "implausible"]:
        yield (
            "The voltage of these nodes does not fit their chemistry, so their meters alone count: {}. "
            "Check defaults.chemistry and board.battery_full_mv.",
            names,
        )
    overruled = [name for name, each in charges.items() if each.voltage == "overrules"]
    if names := [name for name in overruled if batteries[name].chemistry == "linear"]:
        yield (
            "The charge of these nodes is read from their voltage, against their meters: {}. "
            "That takes the voltage to fall evenly, which no real cell's does: set defaults.chemistry.",
            names,
        )


def usable_mas(own: Battery) -> float:
    return 3600 * own.capacity_mah * own.usable_fraction


def _leaked_mas(own: Battery, status: Status) -> float:
    return 3600 * own.capacity_mah * own.self_discharge_per_year * status.uptime_s / _SECONDS_PER_YEAR


def _cells_in_series(cell: _Cell, own: Battery) -> int:
    return max(1, round(own.full_mv / cell.new_mv))


def _bounds(table: list[Point], voltage_mv: float) -> tuple[float, float]:
    """The least and the most share that may be left. It interpolates without NumPy, so that `status` starts quickly."""
    voltage_mv = max(voltage_mv, table[0][0])
    for (low_mv, low_least, low_most), (high_mv, high_least, high_most) in pairwise(table):
        if voltage_mv < high_mv:
            way = (voltage_mv - low_mv) / (high_mv - low_mv)
            return (low_least + way * (high_least - low_least)) / 100, (low_most + way * (high_most - low_most)) / 100
    return table[-1][1] / 100, table[-1][2] / 100
