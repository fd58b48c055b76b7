"""A monitor that acts on what it sees: once trouble has lasted, it does what `replan` and `deploy` would."""

from collections.abc import Callable, Collection
from typing import Any

from motelife.errors import MotelifeError
from motelife.fleet.deploy.replan import Observation, Revision, observe, revise
from motelife.fleet.deploy.switch import deploy_through
from motelife.fleet.gateway.journal import DiskFullError
from motelife.fleet.gateway.sink import Gateway
from motelife.fleet.heal.patience import Patience
from motelife.fleet.heal.plan_file import PlanFile
from motelife.fleet.heal.planner_process import plan_aside
from motelife.fleet.monitor.follow import Monitor
from motelife.fleet.monitor.health import Event, iso_time
from motelife.fleet.serial.wiring import NodeError, keep_turn
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealNode, RealScenario
from motelife_protocol.control.records import address_of

Planner = Callable[[RealScenario, RealPlan, Callable[[], None]], RealPlan | str]

_FIGURES_KEY = "figures "
_LOOK_S = 10.0  # between two looks at every node
_PLANNER_POLL_S = 1.0


class _Ending(Exception):
    """Ends an attempt that has deployed nothing."""

    def __init__(self, kind: str, cause: str) -> None:
        self.kind, self.cause = kind, cause


class Healer:
    """Call `step` in place of the monitor's. An attempt to heal takes one long step, and passes readings on too."""

    def __init__(
        self, monitor: Monitor, file: PlanFile, on_event: Callable[[Event], None], planner: Planner = plan_aside
    ) -> None:
        self._monitor, self._file, self._on_event, self._planner = monitor, file, on_event, planner
        self._patience = Patience()
        self._look_s = 0.0
        self._foreign_plan: str | None = None
        self._awaited: Collection[str] = ()  # an attempt is called off if all of these come back
        assert monitor.gateway
        status = monitor.gateway.status
        self._sink_boots = monitor.gateway.clock.boots
        if status.plan and not file.follow(status.plan):
            raise MotelifeError(
                f"The sink runs plan {status.plan}, but {file.path} holds {file.plan.id}. "
                "Give --heal the plan that is deployed, or deploy this one."
            )

    def step(self, most: int | None = None) -> None:
        monitor = self._monitor
        monitor.step(most)
        gateway, network = monitor.gateway, monitor.network
        if not gateway or network.watched_s < self._look_s or monitor.count == most:
            return
        self._look_s = network.watched_s + _LOOK_S
        if gateway.clock.boots != self._sink_boots:
            self._sink_boots = gateway.clock.boots
            self._patience.start_again()
        if self._knows_the_plan(gateway):
            troubled = self._troubled(gateway)
            if self._patience.due(troubled, network.watched_s, gateway.slotframe_s):
                self._attempt(gateway, troubled, most)

    def _knows_the_plan(self, gateway: Gateway) -> bool:
        """Someone may have deployed another by hand."""
        running = gateway.status.plan
        if running == self._file.plan.id or (running and self._file.follow(running)):
            self._foreign_plan = None
            return True
        if running and running != self._foreign_plan:
            self._foreign_plan = running
            self._tell("heal-paused", plan=running, file=str(self._file.path))
        return False

    def _troubled(self, gateway: Gateway) -> dict[str, str]:
        """Each node of the plan that does not deliver, and each other that has asked to join, with its trouble."""
        nodes = self._monitor.network.nodes
        troubles = {name: "joining" for name, _ in gateway.joiners.last.values()}
        troubles |= {name: nodes[address_of(name)].trouble for name in self._file.plan.nodes}
        return {name: trouble for name, trouble in troubles.items() if trouble}

    def _attempt(self, gateway: Gateway, troubled: dict[str, str], most: int | None) -> None:
        network, ending = self._monitor.network, None
        by_trouble = {
            kind: sorted(name for name in troubled if troubled[name] == kind) for kind in ("silent", "joining")
        }
        self._tell("heal-start", plan=self._file.plan.id, **by_trouble)
        self._awaited, gateway.meanwhile = troubled, lambda: self._meanwhile(gateway, most)
        try:
            self._heal(gateway)
        except _Ending as early:
            ending = early
        except NodeError as error:
            ending = _Ending("heal-failed", f"Sink: {error}")
        except DiskFullError:
            ending = _Ending("heal-failed", "The journal cannot be written.")
        finally:
            gateway.meanwhile = lambda: None
        self._patience.note_attempt(troubled, network.watched_s)
        if ending:
            waits_s = [self._patience.wait_s(name, gateway.slotframe_s) for name in troubled]
            self._tell(ending.kind, plan=self._file.plan.id, cause=ending.cause, retry_s=round(min(waits_s)))

    def _meanwhile(self, gateway: Gateway, most: int | None) -> None:
        monitor = self._monitor
        if gateway.status.plan != self._file.plan.id and not self._file.follow(gateway.status.plan):
            raise _Ending("heal-skipped", "The sink has switched to another plan.")
        monitor.pass_on(most)
        keep_turn(gateway.host.wiring, gateway.port.name)
        if monitor.count == most or monitor.is_stopping:
            raise _Ending("heal-failed", "The monitor was stopped.")
        if self._awaited:
            if gateway.clock.boots != self._sink_boots:  # its children would pass for dead
                raise _Ending("heal-skipped", "The sink has restarted.")
            if self._troubled(gateway).keys().isdisjoint(self._awaited):
                raise _Ending("heal-skipped", "The trouble has passed.")

    def _heal(self, gateway: Gateway) -> None:
        if gateway.await_switch() or gateway.status.plan != self._file.plan.id:
            raise _Ending("heal-skipped", "The sink has switched to another plan.")
        old = self._file.plan
        seen = observe(gateway, old)
        revision = self._revise(gateway, seen)
        if self._calls_for_a_plan(revision, seen, self._troubled(gateway)):
            self._deploy(gateway, self._plan(gateway, revision))
        elif any(name in old.nodes and status.epoch != gateway.status.epoch for name, status in seen.statuses.items()):
            self._deploy(gateway, old)  # a board was replaced, or missed the last deployment
        elif cut_off := revision.cut_off:
            dead = f", with {', '.join(revision.dead)} dead" if revision.dead else ""
            raise _Ending("heal-failed", f"No usable link reaches {', '.join(cut_off)}{dead}. Mend or add a relay.")
        else:
            raise _Ending("heal-skipped", "No node is dead or new, and no link has broken.")

    def _revise(self, gateway: Gateway, seen: Observation) -> Revision:
        """A node that an earlier plan left out gets its own figures back."""
        state, old = gateway.journal.state(), self._file.plan
        saved = (state.get(_FIGURES_KEY + name) for name in seen.tables if name not in old.nodes)
        try:
            return revise(old, old.scenario, seen, [RealNode.model_validate(each) for each in saved if each])
        except MotelifeError as error:
            raise _Ending("heal-failed", str(error)) from None

    def _calls_for_a_plan(self, revision: Revision, seen: Observation, troubled: Collection[str]) -> bool:
        """A plan that leaves out living nodes must bring some other back: on the old one, they resume by themselves."""
        kept = revision.scenario.ids
        if revision.new or any(name in troubled and name in kept for name in revision.relinked):
            return True
        if any(name in self._file.plan.nodes for name in revision.cut_off):
            stranded = [name for name in kept if name not in seen.statuses or not seen.statuses[name].is_synchronised]
            return bool(revision.dead) and any(name in troubled for name in stranded)
        return bool(revision.dead)

    def _plan(self, gateway: Gateway, revision: Revision) -> RealPlan:
        old, network = self._file.plan, self._monitor.network
        self._tell(
            "heal-plan", dead=revision.dead, cut_off=revision.cut_off, new=revision.new, relinked=revision.relinked
        )
        started_s = network.now_s
        plan = self._planner(revision.scenario, old, lambda: gateway.wait(gateway.now_s + _PLANNER_POLL_S))
        if isinstance(plan, str):
            raise _Ending("heal-failed", plan)
        for name in revision.dead:
            if (network.nodes[address_of(name)].heard_s or 0) > started_s:
                raise _Ending("heal-skipped", f"Node {name} is delivering again.")
        left_out = [node for node in old.scenario.nodes if node.id not in plan.nodes]
        gateway.journal.save(
            {_FIGURES_KEY + node.id: node.model_dump(mode="json", exclude_none=True) for node in left_out}
        )
        try:
            self._file.propose(plan)
        except MotelifeError as error:
            raise _Ending("heal-failed", str(error)) from None
        return plan

    def _deploy(self, gateway: Gateway, plan: RealPlan) -> None:
        self._awaited, replaced = (), self._file.plan.id
        done = deploy_through(gateway, plan)
        failed = {name: problem for name, problem in done.problems.items() if problem}
        if not done.switched:
            raise _Ending("heal-failed", " ".join(f"Node {name}: {problem}" for name, problem in failed.items()))
        self._file.follow(plan.id)
        self._tell("heal-done", plan=plan.id, replaced=replaced, lifetime=plan.lifetime, failed=sorted(failed))

    def _tell(self, kind: str, **details: Any) -> None:
        self._on_event({"event": kind, "time": iso_time(self._monitor.network.now_s)} | details)
