"""A scenario's nodes as flashed boards with no schedule, on one timeline and in one medium."""

from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from random import Random
from typing import Self

from motelife.emulator.faults import NEW_BATTERY, Fault, require_known_nodes
from motelife.emulator.hardware.battery import Battery
from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.radio.chip import build_chip
from motelife.emulator.hardware.radio.medium import Medium
from motelife.emulator.hardware.sensor import Sensor
from motelife.emulator.hardware.timeline import Timeline
from motelife.emulator.real.replay import Replay, set_channel_levels
from motelife.emulator.real.serial_host import install
from motelife.emulator.runtimes.choice import Choice, Runtime, open_runtime
from motelife.emulator.runtimes.user_code import UserCode
from motelife.errors import InputError
from motelife.fleet.flashing.keys import EMULATED_KEY
from motelife.fleet.flashing.node_settings import settings_file
from motelife.model.gains import heard_pairs, real_gains_db
from motelife.model.node_figures import largest_reading_bytes
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario

_ENDINGS = {"off": "on", "away": "back"}  # of the faults that last for their amount of seconds


class Site:
    """A context manager. `keys` gives some nodes a network key of their own, and `runtimes` another runtime.

    Boards that are `on_bench` draw on no battery until `fit_batteries`. The sink and mains nodes never do. With
    `replay`, the levels follow the scenario's trace, from the same moment on. With `code`, every node runs that in
    place of the made-up sensor.
    """

    def __init__(
        self,
        scenario: RealScenario,
        seed: int = 0,
        runtime: Choice = "cpython",
        keys: Mapping[str, bytes] | None = None,
        on_bench: bool = False,
        runtimes: Mapping[str, Choice] | None = None,
        replay: bool = False,
        code: UserCode | None = None,
    ) -> None:
        self.scenario, self.code = scenario, code
        self.timeline = Timeline()
        self.gains_db = real_gains_db(scenario)
        self.medium = Medium(self.timeline, self.gains_db, scenario.channel.fading_db, Random(f"{seed} air"))
        self.medium.heard = heard_pairs(scenario)
        set_channel_levels(self.medium, scenario)
        self._replay = Replay(self.medium, self.timeline, scenario) if replay else None
        self.killed: set[str] = set()
        self._faults: list[Fault] = []
        self._power_cuts: Counter[str] = Counter()  # in progress, by node; they may overlap
        self._absences = 0  # of the host, likewise
        choices = {name: (runtimes or {}).get(name, runtime) for name in scenario.ids}
        with ExitStack() as exits:
            distinct = dict.fromkeys([runtime, *choices.values()])
            opened = {choice: exits.enter_context(open_runtime(choice)) for choice in distinct}
            self.runtime = opened[runtime]
            self.runtimes: dict[str, Runtime] = {name: opened[choice] for name, choice in choices.items()}
            self.boards = {
                name: self._build_board(index, (keys or {}).get(name, EMULATED_KEY), Random(f"{seed} node {name}"))
                for index, name in enumerate(scenario.ids)
            }
            self._exits = exits.pop_all()
        if not on_bench:
            self.fit_batteries()
        for board in self.boards.values():
            board.power_on()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._exits:
            for board in self.boards.values():
                board.power_off()

    @property
    def now_s(self) -> float:
        return self.timeline.now_us / 1e6

    @property
    def host_is_away(self) -> bool:
        """Whoever plays the host must then neither read nor write the sink's line."""
        return self._absences > 0

    def run_until(self, end_s: float) -> None:
        while self._faults and self._faults[0].at_s <= end_s:
            fault = self._faults.pop(0)
            self.timeline.run_until(1e6 * fault.at_s)
            self._apply_fault(fault)
        self.timeline.run_until(1e6 * end_s)

    def run_for(self, duration_s: float) -> None:
        self.run_until(self.now_s + duration_s)

    def inject(self, fault: Fault) -> None:
        """Its time counts from the site's start."""
        require_possible(fault, self.scenario)
        self._faults.append(fault)
        if fault.kind in _ENDINGS:
            self._faults.append(Fault(_ENDINGS[fault.kind], fault.nodes, 0.0, fault.at_s + fault.amount))
        self._faults.sort(key=lambda each: each.at_s)

    def power_off(self, name: str) -> None:
        self.boards[name].power_off()

    def power_on(self, name: str) -> None:
        self.boards[name].power_on()

    def fit_batteries(self) -> None:
        if self._replay:
            self._replay.start()
        for (name, board), is_mains in zip(self.boards.items(), self.scenario.column("mains"), strict=True):
            if name != self.scenario.sink and not is_mains:
                board.battery.fit(self.timeline.now_us)

    def install(self, plan: RealPlan) -> None:
        """Give each node of the plan its schedule over its serial line."""
        install(self.timeline, self.boards, plan)

    def _build_board(self, index: int, key: bytes, chance: Random) -> EmulatedBoard:
        scenario, radio = self.scenario, self.scenario.radio
        node = scenario.nodes[index]
        own = scenario.figures_of(node)
        runtime = self.runtimes[node.id]
        chip = build_chip(index, self.medium, radio, chance, scenario.board.spec.port)
        most_bytes = largest_reading_bytes(radio.phy)
        board = EmulatedBoard(
            node.id,
            settings_file(node.id, key, radio, scenario.board.queue_bytes, self.code.version if self.code else 0),
            self.timeline,
            scenario.board,
            chip,
            Battery(scenario.board, own, chip.steady_ma),
            Sensor(node.id, own.payload_bytes, own.sample_ms, own.sample_ma, most_bytes),
            runtime.run,
            chance,
        )
        runtime.flash(board, self.code)
        return board

    def _apply_fault(self, fault: Fault) -> None:
        if len(fault.nodes) == 1:
            self._strike_node(fault, self.boards[fault.nodes[0]])
        elif fault.kind == "fade":
            ends = [self.boards[name].chip.index for name in fault.nodes]
            self.gains_db[ends, ends[::-1]] -= fault.amount
        elif fault.kind == "loss":
            self.medium.loss = fault.amount
        elif fault.kind == "jam":
            self.medium.jammed_khz.add(self.scenario.radio.frequency_khz(int(fault.amount)))
        else:
            self._absences += 1 if fault.kind == "away" else -1

    def _strike_node(self, fault: Fault, board: EmulatedBoard) -> None:
        name = board.name
        if fault.kind == "battery":
            board.battery.shrink(fault.amount, self.timeline.now_us)
        elif fault.kind == "hang":
            board.sensor.hangs = True
        elif fault.kind == "reboot":
            self.killed.discard(name)
        elif fault.kind == "on":
            self._power_cuts[name] -= 1
        else:
            board.power_off()
            if fault.kind == "kill":
                self.killed.add(name)
            elif fault.kind == "off":
                self._power_cuts[name] += 1
            else:
                board.battery.renew(self.timeline.now_us)
        if fault.kind in ("reboot", "on", NEW_BATTERY) and name not in self.killed and not self._power_cuts[name]:
            board.power_on()


def require_possible(fault: Fault, scenario: RealScenario) -> None:
    require_known_nodes([fault], scenario.ids)
    if fault.kind == "jam" and (problem := scenario.radio.mode.channel_problem(scenario.radio.band, int(fault.amount))):
        raise InputError(f"The jam fault takes a channel as radio.channels numbers them, and {problem}.")
    for name in fault.nodes:
        own, is_sink = scenario.figures_of(scenario.nodes[scenario.index()[name]]), name == scenario.sink
        named = f"the sink, node {name}" if is_sink else f"node {name}"
        if fault.kind in ("battery", NEW_BATTERY) and (is_sink or own.mains):
            raise InputError(f"The battery fault names {named}, which is on mains power.")
        if fault.kind == "hang" and (is_sink or not own.senses):
            raise InputError(f"The hang fault names {named}, which takes no readings.")
