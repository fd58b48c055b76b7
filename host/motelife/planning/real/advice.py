"""What limits a plan's lifetime, and what would help. A gain is quoted only from a plan that was made with the change.

The sentences are stored in the plan, whose id is a digest of all that it stores.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from motelife.errors import SolverError
from motelife.model.changes import where
from motelife.model.figures import BOARD_PROFILES
from motelife.model.radios.table import usual_board
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario
from motelife.planning.real.energy import costs
from motelife.planning.real.network.arrays import Floats, Network
from motelife.planning.real.placement.relief import relative_wear, with_extra_relay
from motelife.planning.real.routing.backups import AIMED_COST, BackedUp
from motelife.planning.real.routing.balancing import corrected_flows
from motelife.planning.real.timetable import failover
from motelife.planning.real.timetable.constraints import Constraint
from motelife.planning.real.timetable.drain import drains_ma
from motelife.planning.real.timetable.fitting import Fit
from motelife_protocol.timing import ACTIVE_S

# When a sentence is worth saying. Each is a choice between missing a useful hint and burying it among minor ones.
_LEAST_SLEEP_SHARE = 0.5  # of the limiting nodes' drain: from here, sleep outweighs all that a plan can change
_LEAST_CAUSE_SHARE = 0.3  # of that drain, for the largest other cause to be named
_TOLERABLE_LOSS = 0.05  # share of the weakest link's exchanges that may fail without a warning
_SHELF_LIFE_S = 5 * 365.25 * 86_400  # a lifetime from which self-discharge should not be left at zero
_LEVEL_WEAR = 0.95  # of the worst: nodes above this share the limit
_MOST_HELPED = 30  # if more do, no change is tried, as it would relieve too few of them
_NAMED_WEAR = 0.85  # nodes above this get the larger battery, as they would soon be the next to die,
_MOST_NAMED = 5  # but no more than fit in a sentence
_LARGER_BATTERY = 2  # a second cell beside the first
_LEAST_GAIN = 1.03  # for a change to be named: well above the difference between two searches

_SLOTFRAME_LIMITS = {
    Constraint.LATENCY: "frame.max_latency_s",
    Constraint.CAPACITY: f"the time for slots, which is its first {ACTIVE_S} s,",
    Constraint.MEMORY: "the memory of the busiest node (board.queue_bytes)",
    Constraint.FAILOVER: "the memory that the nodes need while they change to their backups (board.queue_bytes)",
}


def advice(fitted: Fit, plan: RealPlan, life_after: Callable[[RealScenario], float]) -> tuple[str, ...]:
    """`fitted` has the plan's routes without spare or backup links. `life_after` plans a changed scenario."""
    network, drains = fitted.table.network, drains_ma(fitted.table)
    wear = relative_wear(plan)
    level = np.flatnonzero(wear > _LEVEL_WEAR)
    drawn = {cause: float(np.broadcast_to(ma, wear.shape)[level].sum()) for cause, ma in drains.items()}
    shares = {cause: ma / sum(drawn.values()) for cause, ma in drawn.items()}
    sleep_share = len(level) * network.sleep_ma / sum(drawn.values())
    sentences = [_on_sleep(network, sleep_share)]
    if len(level) > _MOST_HELPED:
        sentences.append(
            f"{len(level):,} nodes share the limit, so a few larger batteries or one relay would help little."
        )
    else:
        sentences.append(_on_batteries(plan, _limiting(fitted, wear), life_after))
        sentences.append(_on_relay(plan, life_after) if sleep_share < 1 / _LEAST_GAIN else "")
    sentences += [_on_causes(shares), _on_slotframe(fitted, plan), _on_losses(fitted), _on_shelf_life(fitted)]
    return tuple(filter(None, sentences))


def on_spares(without_spares: Fit, fitted: Fit) -> str:
    added = len(fitted.table.routes.tx) - len(without_spares.table.routes.tx)
    if not added:
        return "No spare link was added: none would relieve a busy relay by more than it costs, or none fits."
    return (
        f"Spare links: {added}, at a cost of {max(0.0, 1 - without_spares.score / fitted.score):.1%} of the lifetime."
    )


def on_stopping(kind: str) -> str:
    return f"No {kind} was added, since the planner was stopped first. Allow more time."


def on_channels(fitted: Fit) -> tuple[str, ...]:
    """A sentence on the links that cannot hop among all channels, if there are any."""
    routes, network = fitted.table.routes, fitted.table.network
    links = np.flatnonzero(routes.channel_masks != network.channels.full_mask)
    if not (network.radio.hops and len(links)):
        return ()
    own, tx, rx = min(
        ((network.channels.of(routes.tx[link], routes.rx[link]), routes.tx[link], routes.rx[link]) for link in links),
        key=lambda each: len(each[0]),
    )
    use = (
        f"hops among {', '.join(map(str, own))}" if len(own) > 1 else f"has only {own[0]}, where a jammer would cut it"
    )
    return (
        f"Links that hold on only some channels: {len(links)}. Link {network.ids[tx]} → {network.ids[rx]} {use}. "
        "A relay between them, or other channels, would help.",
    )


def on_backups(backed_up: BackedUp) -> str:
    added = int(backed_up.fitted.table.routes.is_backup.sum())
    if not backed_up.wanted:
        return "No backup parent was added: no node that needs one has another way to the sink."
    sentence = f"Backup parents: {added}, at a cost of {backed_up.cost:.1%} of the lifetime."
    if not added:
        sentence = "No backup parent was added."
    elif lossy := len(failover.overflowing(backed_up.fitted.table)):
        sentence += (
            f" If one of {lossy} busy links fails" if lossy > 1 else " If one busy link fails"
        ) + " while its ends live, some readings may be lost in the changeover."
    if added >= backed_up.wanted:
        return sentence + " Set frame.backup_parents to 0 to do without." * (backed_up.cost > AIMED_COST)
    sentence += f" The site allows {backed_up.wanted}, but "
    if obstacle := backed_up.obstacle:
        return f"{sentence}with all of them {obstacle.cause}"
    return f"{sentence}all of them would cost over {AIMED_COST:.0%} of the lifetime."


def _on_sleep(network: Network, share: float) -> str:
    if share < _LEAST_SLEEP_SHARE:
        return ""
    deepest = usual_board(network.radio.model)
    sleep_ma, least_ma = network.sleep_ma, BOARD_PROFILES[deepest]["sleep_ma"]
    days = network.usable_mas[network.on_battery].min() / sleep_ma / 86_400
    sentence = f"The sleep current of {sleep_ma:g} mA caps the lifetime at {days:,.0f} days, whatever the plan."
    if min(network.board.sleep_ma, network.board.spec.profile["sleep_ma"]) > least_ma:
        sentence += f" A board that sleeps deeper would help most: {deepest} is planned at {least_ma:g} mA."
    return sentence


def _limiting(fitted: Fit, wear: Floats) -> list[int]:
    """The few nodes whose batteries matter most: first those that hold the others' flows back, then the most worn."""
    weights = np.zeros(len(wear))
    if len(fitted.table.routes.tx) >= len(wear):
        with suppress(SolverError):
            weights = corrected_flows(fitted, "lifetime").weights
    order = np.argsort(-(wear + weights * (wear > _LEVEL_WEAR)), kind="stable")[:_MOST_NAMED]
    return [node for node in order.tolist() if wear[node] > _NAMED_WEAR]


def _on_batteries(plan: RealPlan, nodes: list[int], life_after: Callable[[RealScenario], float]) -> str:
    scenario, names = plan.scenario, [plan.scenario.ids[node] for node in nodes]
    larger_mah = dict(zip(names, (_LARGER_BATTERY * scenario.column("battery_mah")[nodes]).tolist(), strict=True))
    changed = tuple(
        node.model_copy(update={"battery_mah": larger_mah[node.id]}) if node.id in larger_mah else node
        for node in scenario.nodes
    )
    if not (gain := _gain(plan, life_after(scenario.model_copy(update={"nodes": changed})))):
        return ""
    if len(names) == 1:
        return f"A larger battery helps at node {names[0]}. With twice as much there, {gain}."
    return (
        f"Larger batteries help at nodes {', '.join(names[:-1])} and {names[-1]}. With twice as much at each, {gain}."
    )


def _on_relay(plan: RealPlan, life_after: Callable[[RealScenario], float]) -> str:
    changed = with_extra_relay(plan.scenario, plan)
    if not changed or not (gain := _gain(plan, life_after(changed))):
        return ""
    return f"With one more relay, {where(changed, changed.nodes[-1])}, {gain}. `motelife place --years` finds more."


def _gain(plan: RealPlan, lifetime_s: float) -> str:
    if lifetime_s < _LEAST_GAIN * plan.lifetime:
        return ""
    return f"a new plan lasted {lifetime_s / 86_400:,.0f} days, which is {lifetime_s / plan.lifetime - 1:.0%} more"


def _on_causes(shares: dict[str, float]) -> str:
    remedies = [
        (shares["sending"] + shares["receiving"], "Carrying readings", "raise period_s, or lower payload_bytes"),
        (shares["sampling"], "Taking readings", "raise period_s, or lower sample_ms or sample_ma"),
        (shares["self-discharge"], "Self-discharge", "choose cells that keep their charge"),
    ]
    share, cause, remedy = max(remedies)
    sentence = f"{cause} takes {share:.0%} of the limiting nodes' charge. To lower it, {remedy}."
    return sentence if share >= _LEAST_CAUSE_SHARE else ""


def _on_losses(fitted: Fit) -> str:
    table = fitted.table
    lost = 1 - 1 / costs.attempts(table.network, table.traffic.mean, table.tuning.data, table.tuning.ack).max()
    if lost < _TOLERABLE_LOSS:
        return ""
    return (
        f"Fading will cost the weakest link {lost:.0%} of its packets, so some readings will be late and the lifetime "
        "is less certain. Raise channel.fade_margin_db."
    )


def _on_shelf_life(fitted: Fit) -> str:
    if 1 / fitted.score < _SHELF_LIFE_S or fitted.table.network.self_discharge_ma.any():
        return ""
    return "Over so many years a battery also runs down by itself. Set defaults.self_discharge_per_year to count that."


def _on_slotframe(fitted: Fit, plan: RealPlan) -> str:
    if fitted.packing.share:
        return "The slotframe is full, so links share slots and routes are chosen for air time as well as for charge."
    if fitted.limit in _SLOTFRAME_LIMITS:
        return f"The slotframe of {plan.frame_s:g} s is as long as {_SLOTFRAME_LIMITS[fitted.limit]} allows."
    return ""
