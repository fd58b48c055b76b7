"""Says in sentences what went wrong in an emulation, and why."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from motelife.emulator.real.judge import Judge
from motelife.emulator.real.sensor_findings import reading_disagreements, sensor_findings
from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.cortex_m.usage import usage_of
from motelife.fleet.serial.deadlines import too_slow
from motelife.fleet.serial.status import SENSOR_FAULTS
from motelife.model.emulation import NodeMeasurement
from motelife.model.gains import channel_gains_db
from motelife.model.real_plan import RealPlan
from motelife.model.view import show_duration, show_number

_MOST_NAMES = 8
_LOSSES = {
    "lost_queue_full": "readings were lost to a full queue",
    "lost_sensor_error": "readings were lost because the reading function failed",
    "sync_losses": "times a node lost all its parents",
    "radio_faults": "times a radio had to be reset",
    "node_errors": "times the firmware met an error of its own, and went on",
    "duty_blocked": "packets were held back by the duty cycle",
}


def findings(
    plan: RealPlan,
    site: Site,
    judge: Judge,
    nodes: Mapping[str, NodeMeasurement],
    unsynchronised: list[str],
) -> Iterator[str]:
    radio = plan.scenario.radio
    if unsynchronised:
        yield f"Not synchronised when counting started, so their readings count as lost: {_name(unsynchronised)}."
    yield from sensor_findings(site.boards)
    yield from reading_disagreements(site.boards, plan.scenario)
    yield from _weak_links(plan, site)
    yield from _jammers(plan, site)
    yield from too_slow({name: node.counters for name, node in nodes.items()}, _slots_so_far(plan, site))
    lost = sum(node.generated - node.delivered for node in nodes.values())
    if short := [name for name, node in nodes.items() if node.delivered < node.generated]:
        yield f"{_counted(lost, 'readings never arrived')}, from {_name(short)}."
    if late := {name: node.late for name, node in nodes.items() if node.late}:
        yield f"{_counted(sum(late.values()), 'readings arrived after their latency limit')}, from {_name(late)}."
    for counter, meaning in _LOSSES.items():
        if counts := {name: node.counters[counter] for name, node in nodes.items() if counter in node.counters}:
            is_more = counter.startswith("lost_") and sum(counts.values()) > lost
            span = " That is since the nodes started, and not only in the counted seconds." * is_more
            yield f"{_counted(sum(counts.values()), meaning)}, at {_name(counts)}.{span}"
    for code, fault in SENSOR_FAULTS.items():
        if aside := [name for name, node in nodes.items() if node.counters.get("sensor_set_aside") == code]:
            yield f"A read() that {fault} was set aside at {_name(aside)}, and relaying went on."
    for name, board in site.boards.items():
        if board.emptied_us is not None:
            yield f"The battery of node {name} ran out."
        elif not board.powered:
            fate = "was killed, with" if name in site.killed else "was still off at the end, and lost"
            yield f"Node {name} {fate} whatever it had queued."
        elif len(board.sensor.lives) > 1:
            by_watchdog = " by its watchdog" if board.watchdog_resets else ""
            yield f"Node {name} was rebooted{by_watchdog}, and lost whatever it had queued."
        if (usage := usage_of(site.runtimes[name], name)) and (untimely := usage.collections_in_exchanges):
            yield (
                f"Node {name} ran out of room while its radio was awake, and stopped to collect garbage "
                f"({len(untimely):,} times). As few as {usage.heap_free_least_bytes:,} bytes of its heap were free."
            )
        for what, count in board.chip.rejected.items():
            yield f"The radio of node {name} rejected {what} ({count:,} times)."
    if judge.outside_slots:
        yield f"{judge.outside_slots.total():,} packets were sent outside their slots, by {_name(judge.outside_slots)}."
    for name, what in list(judge.wrong_settings.items())[:_MOST_NAMES]:
        yield f"Node {name} sent {what}."
    if judge.adapted:
        (tx, rx), (planned, latest) = next(iter(judge.adapted.items()))
        yield (
            f"Senders that ended on another power or rate than planned: {len(judge.adapted):,}. Node {tx} sends to "
            f"node {rx} with {radio.rate_name(latest[0])} at {latest[1]:g} dBm instead of "
            f"{radio.rate_name(planned[0])} at {planned[1]:g} dBm."
        )


def one_off_cost(nodes: Mapping[str, NodeMeasurement], has_recovered: bool) -> str | None:
    """Of the passing faults, to the node on a battery that paid most."""
    costs_mah = {
        name: node.one_off_mah for name, node in nodes.items() if node.one_off_mah is not None and node.lifetime
    }
    if not costs_mah:
        return None
    name = max(costs_mah, key=lambda each: costs_mah[each])
    opening = f"One-off cost of the faults{'' if has_recovered else ' so far'}, which the lifetime leaves out:"
    if costs_mah[name] <= 0:
        return f"{opening} none, as no node drew more than usual."
    life_s = 3600 * costs_mah[name] / sum((nodes[name].steady_drain or {}).values())
    cost = f"{show_number(float(f'{costs_mah[name]:.3g}'))} mAh"
    return f"{opening} {cost} at node {name}, which paid most. That is {show_duration(life_s)} of its life."


def _slots_so_far(plan: RealPlan, site: Site) -> dict[str, float]:
    names = [beacon.node for beacon in plan.beacons] + [
        end for sent in plan.transmissions if not sent.standby for end in (sent.tx, sent.rx)
    ]
    return {name: count * site.now_s / plan.frame_s for name, count in Counter(names).items()}


def _jammers(plan: RealPlan, site: Site) -> Iterator[str]:
    radio = plan.scenario.radio
    jammed = [channel for channel in radio.all_channels if radio.frequency_khz(channel) in site.medium.jammed_khz]
    if len(jammed) < len(site.medium.jammed_khz):
        yield f"A jammer was on a channel that is not among the plan's: {', '.join(map(str, radio.all_channels))}."
    if jammed:
        beacons = " No node can join while the home channel is." * (radio.channel in jammed)
        yield f"Jammed channels: {', '.join(map(str, jammed))}.{beacons}"


def _weak_links(plan: RealPlan, site: Site) -> Iterator[str]:
    """Links that this world makes too weak for their planned setting."""
    index, planned_index, links = site.scenario.index(), plan.scenario.index(), plan.links
    radio = plan.scenario.radio
    weakest = [
        min(
            (site.medium.gain_db(index[link.tx], index[link.rx], radio.frequency_khz(channel)), channel)
            for channel in link.sequence(radio)
        )
        for link in links
    ]
    gains_db = [gain_db for gain_db, _ in weakest]
    sensitivity_dbm = radio.mode.sensitivity_dbm
    short_db = [sensitivity_dbm[link.mcs] - link.power_dbm - gain for link, gain in zip(links, gains_db, strict=True)]
    if max(short_db) > 0:
        worst = short_db.index(max(short_db))
        link = links[worst]
        planned_db, _ = channel_gains_db(plan.scenario)[radio.all_channels.index(weakest[worst][1])]
        fall_db = planned_db[planned_index[link.tx], planned_index[link.rx]] - gains_db[worst]
        yield (
            f"The channel is weaker than planned: {sum(each > 0 for each in short_db):,} of {len(links):,} links are "
            f"below the sensitivity of their planned rate. The worst, from node {link.tx} to node {link.rx}, is "
            f"{short_db[worst]:.1f} dB short, with {fall_db:.1f} dB more loss than the plan assumed."
        )


def _counted(count: int, plural: str) -> str:
    """`plural` starts with the noun."""
    noun, _, rest = plural.partition(" ")
    if count > 1:
        return f"{count:,} {plural}"
    return f"1 {noun.removesuffix('s')} {rest.replace('were', 'was', 1).replace('their', 'its', 1)}"


def _name(names: Iterable[str]) -> str:
    listed = list(names)
    more = f" and {len(listed) - _MOST_NAMES:,} more" if len(listed) > _MOST_NAMES else ""
    return f"node{'s' * (len(listed) > 1)} {', '.join(listed[:_MOST_NAMES])}{more}"
