"""What limits a plan's lifetime and what would help, read from the bound's energy prices.

A node's price times its battery is its weight: to first order, 1% more battery there gives that many percent more
life. The prices are those of a relaxation, so the gain is an estimate.
"""

import numpy as np

from motelife.model.figures import BOARD_PROFILES
from motelife.planning.real.energy import costs
from motelife.planning.real.network.arrays import Floats, Network
from motelife.planning.real.timetable.constraints import Constraint
from motelife.planning.real.timetable.drain import drains_ma
from motelife.planning.real.timetable.fitting import Fit
from motelife.planning.real.upper_bound import Bound

_MOST_NAMED = 5
_SHELF_LIFE_S = 5 * 365.25 * 86_400
_TOLERABLE_LOSS = 0.05
_BULK = 0.8  # of the weight
_LOW_POWER_BOARD = "nucleo-l476rg"
_LONGER_FRAME = {
    Constraint.LATENCY: "frame.max_latency_s",
    Constraint.MEMORY: "the memory of the busiest node (board.queue_bytes)",
}


def advice(fitted: Fit, bound: Bound) -> tuple[str, ...]:
    network, drains = fitted.table.network, drains_ma(fitted.table)
    weights = bound.prices * network.usable_mas
    priced = {cause: float(bound.prices @ ma) for cause, ma in drains.items()}
    shares = {cause: value / sum(priced.values()) for cause, value in priced.items()}
    sentences = [
        _on_sleep(network, float(bound.prices.sum()) * network.board.sleep_ma / sum(priced.values())),
        _on_batteries(network, weights),
        _on_causes(shares),
        _on_frame(fitted),
        _on_losses(fitted),
        _on_shelf_life(fitted),
    ]
    return tuple(filter(None, sentences))


def on_spares(bare: Fit, fitted: Fit) -> str:
    added = len(fitted.table.routes.tx) - len(bare.table.routes.tx)
    if not added:
        return "No spare link was added: none would relieve a busy relay by more than it costs, or none fits."
    return f"Spare links: {added}, at a cost of {max(0.0, 1 - bare.score / fitted.score):.1%} of the lifetime."


def _on_sleep(network: Network, share: float) -> str:
    if share < 0.5:
        return ""
    sleep_ma, least_ma = network.board.sleep_ma, BOARD_PROFILES[_LOW_POWER_BOARD]["sleep_ma"]
    days = network.usable_mas[network.on_battery].min() / sleep_ma / 86_400
    sentence = f"The sleep current of {sleep_ma:g} mA caps the lifetime at {days:,.0f} days, whatever the plan."
    if sleep_ma > least_ma and network.board.model != _LOW_POWER_BOARD:
        sentence += f" A board that sleeps deeper would help most: {_LOW_POWER_BOARD} is planned at {least_ma:g} mA."
    return sentence


def _on_batteries(network: Network, weights: Floats) -> str:
    order = np.argsort(-weights, kind="stable")
    bulk = int(np.searchsorted(np.cumsum(weights[order]), _BULK * weights.sum())) + 1
    named = order[: min(bulk, _MOST_NAMED)]
    names = [network.ids[node] for node in named]
    gain = (
        f"With a new plan, 10% more there would give about {10 * weights[named].sum() / weights.sum():.2g}% more life."
    )
    if bulk == 1:
        return f"A larger battery helps most at node {names[0]}. {gain}"
    place = f"nodes {', '.join(names[:-1])} and {names[-1]}"
    if bulk > _MOST_NAMED:
        place += f", though some {bulk} nodes share the limit"
    return f"Larger batteries help most at {place}. {gain}"


def _on_causes(shares: dict[str, float]) -> str:
    remedies = [
        (shares["sending"] + shares["receiving"], "Carrying readings", "send fewer bytes, or add relays beside them"),
        (shares["sampling"], "Taking readings", "raise period_s, or lower sample_ms or sample_ma"),
        (shares["self-discharge"], "Self-discharge", "choose cells that keep their charge"),
    ]
    share, cause, remedy = max(remedies)
    return f"{cause} takes {share:.0%} of the limiting nodes' charge. To lower it, {remedy}." if share >= 0.3 else ""


def _on_losses(fitted: Fit) -> str:
    table = fitted.table
    lost = 1 - 1 / costs.attempts(table.network, table.traffic.mean, table.tuning.data, table.tuning.ack).max()
    if lost < _TOLERABLE_LOSS:
        return ""
    return (
        f"Fading will cost the weakest link {lost:.0%} of its frames, so some readings will be late and the lifetime "
        "is less certain. Raise channel.fade_margin_db."
    )


def _on_shelf_life(fitted: Fit) -> str:
    if 1 / fitted.score < _SHELF_LIFE_S or fitted.table.network.self_discharge_ma.any():
        return ""
    return "Over so many years a battery also runs down by itself. Set defaults.self_discharge_per_year to count that."


def _on_frame(fitted: Fit) -> str:
    if fitted.packing.share:
        return "The frame is full, so links share slots and routes are chosen for air time as well as for charge."
    if fitted.limit in _LONGER_FRAME:
        return f"The frame of {fitted.table.frame_s:g} s is as long as {_LONGER_FRAME[fitted.limit]} allows."
    return ""
