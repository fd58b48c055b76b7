"""Deploys a plan to an emulated site, lets it run, and measures what it delivers and what it draws."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

from motelife.emulator.faults import Fault, course_of
from motelife.emulator.hardware.battery import NC_PER_MAH
from motelife.emulator.hardware.radio.chip import SLEEP
from motelife.emulator.real import serial_host
from motelife.emulator.real.charge_log import ChargeLog
from motelife.emulator.real.findings import findings, one_off_cost
from motelife.emulator.real.judge import Judge
from motelife.emulator.real.readings import Delivery, Readings
from motelife.emulator.real.run_length import Verdict, judge_length
from motelife.emulator.real.site import Site, require_possible
from motelife.emulator.real.steady import SteadyNode, steady_of
from motelife.emulator.runtimes.choice import assign_runtime
from motelife.emulator.runtimes.cortex_m.usage import usage_of
from motelife.emulator.runtimes.user_code import UserCode
from motelife.errors import MotelifeError
from motelife.model.emulation import Emulation, NodeMeasurement
from motelife.model.node_figures import beacon_every
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario

_SETTLING_SLOTFRAMES = 20  # and one more for each hop
_ARRIVAL_SLOTFRAMES = 20  # how long past the latency limit a reading is still waited for
_MOST_INTERVALS = 240  # in the log of charges


def emulate(
    plan: RealPlan,
    *,
    world: RealScenario,
    duration_s: float,
    seed: int,
    faults: Sequence[Fault],
    runtime: str,
    runtime_nodes: Sequence[str] = (),
    replay: bool = False,
    code: UserCode | None = None,
) -> Emulation:
    for fault in faults:
        require_possible(fault, world)
    if world.board.model == plan.scenario.board.model:  # a node learns its longest sleep only from its schedule
        board = plan.scenario.board.model_copy(update={"longest_sleep_s": world.board.longest_sleep_s})
        plan = plan.model_copy(update={"scenario": plan.scenario.model_copy(update={"board": board})})
    runtimes = assign_runtime(runtime, runtime_nodes, world.ids)
    with Site(world, seed, on_bench=True, runtimes=runtimes, replay=replay, code=code) as site:
        try:
            trial = Trial(site, plan)
        except serial_host.ScheduleRefusedError as error:
            if world.radio == plan.scenario.radio:
                raise
            raise MotelifeError(
                f"{error}\n--set gave the boards other radio rules than the plan's. To run under those, make a plan "
                "with them: motelife plan SCENARIO --set ..."
            ) from None
        for fault in faults:
            trial.inject(fault)
        return trial.finish(duration_s)


class Trial:
    """One measured run. It deploys the plan, waits until every node is synchronised, and starts on full batteries."""

    def __init__(self, site: Site, plan: RealPlan) -> None:
        self._started_wall_s = time.perf_counter()
        self.site, self.plan = site, plan
        self.judge = Judge(site, plan)
        site.install(plan)
        self.readings = Readings(site, plan.scenario.sink)
        scenario = plan.scenario
        self._senders = [name for name in scenario.ids if name != scenario.sink]
        periods_s = compress(zip(scenario.ids, scenario.column("period_s").tolist(), strict=True), scenario.sensing())
        self._periods_s = {name: round(period_s, 3) for name, period_s in periods_s}
        self._limits_s = dict(zip(scenario.ids, scenario.latency_limits_s().tolist(), strict=True))
        self._on_battery = set(compress(site.scenario.ids, site.scenario.on_battery()))
        for _ in range(_SETTLING_SLOTFRAMES + max(node.depth for node in plan.nodes.values())):
            site.run_for(plan.frame_s / 2)
            site.run_until(self.judge.next_slotframe_start_s(site.now_s))
            self.unsynchronised = [name for name in self._senders if not self._is_synchronised(name)]
            # No slot lies at a slotframe's start, so a radio that is on there belongs to a scan left over from joining.
            if not self.unsynchronised and all(site.boards[name].chip.state == SLEEP for name in self._on_battery):
                break
        self.start_s = site.now_s
        site.fit_batteries()
        self._drawn_at_start_nc = {name: board.drawn_nc() for name, board in site.boards.items()}
        self._log = ChargeLog(site)
        self._faults: list[Fault] = []

    def inject(self, fault: Fault) -> None:
        """Its time counts from the start of counting."""
        self._faults.append(replace(fault, at_s=self.start_s + fault.at_s))
        self.site.inject(self._faults[-1])

    def run_to_first_death(self, limit_s: float) -> Emulation:
        """Runs until a battery is empty, and counts the readings that had time to arrive before that."""
        site, slotframe_s = self.site, self.plan.frame_s
        while site.now_s < self.start_s + limit_s and all(board.emptied_us is None for board in site.boards.values()):
            site.run_for(slotframe_s)
        return self.finish(site.now_s - self.start_s - 2 * slotframe_s - self.plan.scenario.max_latency_s)

    def finish(self, duration_s: float) -> Emulation:
        """Count the readings due until `duration_s` after the start, and the charge of whole slotframes."""
        site, plan = self.site, self.plan
        slotframes = max(1, int(duration_s / plan.frame_s + 1e-9))
        end_s = self.start_s + duration_s
        slotframes_end_s = self.judge.next_slotframe_start_s(self.start_s + (slotframes - 0.5) * plan.frame_s)
        drawn_nc = {}
        # Each interval of the log holds whole rounds of beacons, so that they differ only by chance.
        every = beacon_every(plan.scenario.radio.phy, plan.frame_s)
        every *= math.ceil(slotframes / every / _MOST_INTERVALS)
        for count in range(every, slotframes - every // 2, every):
            if (middle_s := self.start_s + (count - 0.5) * plan.frame_s) > site.now_s:
                site.run_until(self.judge.next_slotframe_start_s(middle_s))
                self._log.note()
        for moment_s in sorted((end_s, slotframes_end_s)):
            site.run_until(moment_s)
            drawn_nc[moment_s] = {name: self._drawn_nc(name) for name in site.boards}
            if moment_s == slotframes_end_s:
                self._log.note()
                drains_ma = {name: self._drain_ma(name, drawn_nc[moment_s][name]) for name in self._senders}
        charges_mah = {name: sum(causes.values()) / NC_PER_MAH for name, causes in drawn_nc[end_s].items()}
        deliveries = self._await_arrivals(end_s)
        steady = steady_of(self._log, plan, self._periods_s, course_of(self._faults), self.readings.last_arrival_s)
        longest_slot_us = max(sent.length_us for sent in plan.transmissions)
        counters = serial_host.read_counters(site.timeline, site.boards, longest_slot_us)
        nodes = {
            name: self._measurement(
                name,
                deliveries.get(name, Delivery()),
                drains_ma.get(name, {}),
                steady.nodes[name],
                charges_mah[name],
                counters.get(name, {}),
            )
            for name in plan.scenario.ids
        }
        latencies_s = [latency_s for delivery in deliveries.values() for latency_s in delivery.latencies_s]
        lifetimes = {name: node.lifetime for name, node in nodes.items() if node.lifetime}
        deaths_s = [board.emptied_us / 1e6 for board in site.boards.values() if board.emptied_us is not None]
        # A battery that really ran out leaves nothing to extrapolate.
        verdict = Verdict(None) if deaths_s else judge_length(plan, self._periods_s, duration_s, steady, lifetimes)
        bottleneck = self._bottleneck(lifetimes)
        sentences = filter(None, [verdict.finding, one_off_cost(nodes, steady.has_recovered)])
        return Emulation(
            plan=plan.id,
            duration_s=duration_s,
            generated=sum(delivery.due for delivery in deliveries.values()),
            delivered=len(latencies_s),
            duplicates=self.readings.duplicates,
            late=sum(node.late for node in nodes.values()),
            missed_slots=sum(node.counters.get("missed_slots", 0) for node in nodes.values()),
            max_latency_s=max(latencies_s, default=0.0),
            worst_time_error_s=self.readings.worst_stamp_error_s,
            lifetime_predicted=plan.lifetime,
            lifetime_measured=None if bottleneck is None else lifetimes[bottleneck],
            bottleneck=bottleneck,
            lifetime_margin=verdict.margin,
            too_short=verdict.is_too_short,
            duration_needed_s=verdict.needed_s,
            first_death_s=min(deaths_s) - self.start_s if deaths_s else None,
            slot_violations=self.judge.outside_slots.total(),
            setting_violations=self.judge.wrong_setting_count,
            max_duty_cycle=self.judge.max_duty_cycle,
            out_of_step=tuple(self.unsynchronised),
            findings=(*sentences, *findings(plan, site, self.judge, nodes, self.unsynchronised)),
            simulated_s=site.now_s,
            wall_s=time.perf_counter() - self._started_wall_s,
            nodes=nodes,
        )

    def _bottleneck(self, lifetimes: dict[str, float]) -> str | None:
        """None if the plan gives a shorter life to a node that the run was too short to measure."""
        first = min(lifetimes, key=lambda name: lifetimes[name], default=None)
        unmeasured = (name for name in self._on_battery - lifetimes.keys() if self.site.boards[name].powered)
        is_hidden = first and any(
            (self.plan.nodes[name].lifetime or math.inf) < lifetimes[first] for name in unmeasured
        )
        return None if is_hidden else first

    def _is_synchronised(self, name: str) -> bool:
        board = self.site.boards[name]
        return board.was_acknowledged and (name not in self._periods_s or len(board.sensor.lives[-1].taken_us) > 0)

    def _drawn_nc(self, name: str) -> dict[str, float]:
        """The charge drawn since counting started, by cause."""
        before_nc = self._drawn_at_start_nc[name]
        return {cause: nc - before_nc.get(cause, 0.0) for cause, nc in self.site.boards[name].drawn_nc().items()}

    def _drain_ma(self, name: str, drawn_nc: dict[str, float]) -> dict[str, float]:
        """The mean current by cause, over the time for which the node has been alive since counting started."""
        board = self.site.boards[name]
        start_us, now_us = 1e6 * self.start_s, self.site.timeline.now_us
        alive_us = sum(max(0.0, min(life.end_us, now_us) - max(life.start_us, start_us)) for life in board.sensor.lives)
        return {cause: nc / alive_us for cause, nc in drawn_nc.items() if nc > 0 and alive_us > 0}

    def _await_arrivals(self, end_s: float) -> dict[str, Delivery]:
        """Runs on until all readings have arrived, or none has for 20 slotframes past the latency limit."""
        site, slotframe_s = self.site, self.plan.frame_s
        site.run_until(end_s)
        limit_s = end_s + self.plan.scenario.max_latency_s
        arrived, progress_s = 0, limit_s
        while True:
            deliveries = self.readings.deliveries(self._periods_s, self.start_s, end_s)
            before, arrived = arrived, sum(len(delivery.latencies_s) for delivery in deliveries.values())
            if arrived > before:
                progress_s = max(progress_s, site.now_s)
            if (
                arrived == sum(delivery.due for delivery in deliveries.values())
                or site.now_s > progress_s + _ARRIVAL_SLOTFRAMES * slotframe_s
            ):
                return deliveries
            site.run_for(slotframe_s)

    def _measurement(
        self,
        name: str,
        delivery: Delivery,
        drain_ma: dict[str, float],
        steady: SteadyNode,
        charge_mah: float,
        counters: dict[str, int],
    ) -> NodeMeasurement:
        board, is_sink = self.site.boards[name], name == self.plan.scenario.sink
        battery, has_run_out = board.battery, board.emptied_us is not None
        steady_ma = drain_ma if is_sink or has_run_out else steady.drain_ma
        total_ma = sum(steady_ma.values())
        was_unsampled = steady.lacks_reading and not has_run_out
        has_lifetime = total_ma and name not in self.site.killed and name in self._on_battery and not was_unsampled
        usage = usage_of(self.site.runtimes[name], name)
        return NodeMeasurement(
            generated=delivery.due,
            delivered=len(delivery.latencies_s),
            late=sum(latency_s > self._limits_s[name] for latency_s in delivery.latencies_s),
            max_latency_s=max(delivery.latencies_s, default=None),
            drain=drain_ma,
            steady_drain=steady_ma,
            one_off_mah=None if is_sink else steady.one_off_mah,
            charge_mah=charge_mah,
            lifetime=(battery.usable_nc - battery.lost_nc) / total_ma / 1e6 if has_lifetime else None,
            counters={counter: count for counter, count in counters.items() if count},
            heap_free_least_bytes=usage.heap_free_least_bytes if usage else None,
        )
