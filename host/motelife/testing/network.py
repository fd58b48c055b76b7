"""The fixture's network and its nodes, which behave alike on the emulator and on boards."""

import math
import operator
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack, closing
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import Any

import pytest

from motelife.emulator.faults import parse_fault
from motelife.emulator.hardware.devices import Device, Devices
from motelife.emulator.real.site import require_possible
from motelife.emulator.runtimes.user_code import load_user_code
from motelife.errors import InputError, MotelifeError
from motelife.files.stored.validation import suggestion
from motelife.fleet.serial.status import Status
from motelife.fleet.serial.wiring import NodeError
from motelife.model.node_figures import beacon_gap_s
from motelife.model.plan import Plan
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import Scenario
from motelife.testing.bench import Bench, Reading
from motelife.testing.emulated import EmulatedBench
from motelife.testing.plans import plan_for
from motelife_protocol.control.records import address_of

__all__ = ["Network", "NetworkFactory", "Node", "Reading"]
__tracebackhide__ = True  # pytest then shows a failure at the test's own line

_Path = str | PathLike[str]
_Pin = int | str  # as the driver gives it to machine.Pin

_JOIN_GAPS = 20  # between beacons, and one more for each hop
_SPARE_GAPS = 6  # likewise, for readings: time for retries, or to join again after a restart
_MOST_DESCRIBED_NODES = 8


class NetworkFactory:
    """The value of the `motelife_network` fixture."""

    def __init__(self, config: pytest.Config, test_folder: Path, note: Callable[[str], None], exits: ExitStack) -> None:
        self._config, self._test_folder, self._note, self._exits = config, test_folder, note, exits
        self._holds_boards = False

    def __call__(
        self, site: _Path | Scenario | Plan, *, reading: _Path | None = None, modules: Sequence[_Path] = ()
    ) -> "Network":
        """A network of this scenario or plan. `reading` and `modules` are as `motelife flash` takes them.

        A relative path is looked for beside the test's file, and then in the working folder.
        """
        try:
            if isinstance(modules, str | PathLike):
                modules = [modules]
            if modules and reading is None:
                raise InputError("`modules` go with `reading`: name the file that imports them.")
            code = None if reading is None else (self._find(reading), [self._find(module) for module in modules])
            plan = plan_for(self._find(site) if isinstance(site, str | PathLike) else site)
            bench = self._exits.enter_context(closing(self._bench(plan, code)))
            self._exits.callback(self._note_hidden_faults, bench)
            return Network(plan, bench, self._note)
        except MotelifeError as error:
            raise error.with_traceback(None) from None  # the message says it all

    def _note_hidden_faults(self, bench: Bench) -> None:
        for fault in bench.hidden_faults():
            self._note(fault)

    def _find(self, name: _Path) -> Path:
        places = list(dict.fromkeys([self._test_folder / name, Path(name).absolute()]))
        for path in places:
            if path.exists():
                return path
        raise InputError(f"There is no file {' or '.join(map(str, places))}.")

    def _bench(self, plan: RealPlan, code: tuple[Path, list[Path]] | None) -> Bench:
        if not (ports_file := self._config.getoption("motelife_ports")):
            runtime = self._config.getoption("motelife_runtime") or "cpython"
            return EmulatedBench(plan, load_user_code(*code) if code else None, runtime)

        from motelife.fleet.flashing.flash import compile_sensor
        from motelife.testing.boards import BoardBench

        if self._holds_boards:
            raise InputError("The boards of --motelife-ports run one network, and this test has one already.")
        ports_file = self._config.invocation_params.dir / ports_file  # the test may have changed folder
        bench = BoardBench(plan, compile_sensor(*code) if code else None, ports_file, self._note)
        self._holds_boards = True
        return bench


class Network:
    """It starts when the test first asks something of it, so fakes that are attached before that are there at boot.

    To start is to deploy the plan, and to wait until every node has joined.
    """

    def __init__(self, plan: RealPlan, bench: Bench, note: Callable[[str], None]) -> None:
        self._plan, self._bench, self._note = plan, bench, note
        self._scenario = scenario = plan.scenario
        self._periods_s = dict(
            compress(zip(scenario.ids, scenario.column("period_s"), strict=True), scenario.sensing())
        )
        self._gap_s = max(plan.frame_s, beacon_gap_s(scenario.radio.phy, plan.frame_s))
        self._depth = max(node.depth for node in plan.nodes.values())
        self._has_started = False

    @property
    def plan(self) -> RealPlan:
        return self._plan

    @property
    def now_s(self) -> float:
        """The nodes' time. Only differences mean anything."""
        self._start()
        return self._bench.now_s()

    def node(self, id: str) -> "Node":
        if id not in self._plan.nodes:
            raise InputError(f"The site has no node {id!r}.{suggestion(str(id), self._scenario.ids)}")
        return Node(self, id)

    def wait(self, duration_s: float) -> None:
        """Lets this much of the nodes' time pass."""
        _require_seconds("duration_s", duration_s)
        self._run_until(self.now_s + duration_s)

    def readings(self, node: str | None = None, count: int = 1, *, within_s: float | None = None) -> list[Reading]:
        """The first `count` readings to arrive of those sampled from now on, by this node or by any, oldest first.

        Raises TimeoutError, with what the nodes say, if they take longer than `within_s` of the nodes' time. That
        defaults to several times what the plan allows.
        """
        names = self._periods_s.keys() if node is None else {self.node(node).id}
        if not names <= self._periods_s.keys():
            raise InputError(f"Node {node} takes no readings: it is the sink, or has senses = false.")
        if operator.index(count) < 1:
            raise InputError(f"count must be 1 or more, not {count}.")
        if within_s is None:
            sampling_s = count * min(self._periods_s[name] for name in names)
            within_s = sampling_s + self._scenario.max_latency_s + (self._depth + _SPARE_GAPS) * self._gap_s
        _require_seconds("within_s", within_s)
        from_s = self._bench.now_s()
        found: dict[tuple[str, int, int], Reading] = {}

        def keep(reading: Reading) -> None:
            if reading.node in names and reading.time_s >= from_s and len(found) < count:
                found.setdefault((reading.node, reading.boots, reading.seq), reading)

        self._bench.on_reading = keep
        try:
            self._run_until(self.now_s + within_s, lambda: len(found) == count)
        finally:
            self._bench.on_reading = lambda reading: None
        if len(found) < count:
            origin = "any node" if node is None else f"node {node}"
            what = f"{len(found):,} of {count:,} readings came from {origin} in {within_s:,.0f} s of the nodes' time."
            raise TimeoutError(self._explained(what, names))
        return sorted(found.values(), key=lambda reading: reading.time_s)

    def inject(self, fault: str) -> None:
        """A fault as `motelife emulate --fault` spells it. Its `@S` counts from now, and may be left out."""
        parsed = parse_fault(fault if "@" in fault else f"{fault}@0")
        require_possible(parsed, self._scenario)
        if not isinstance(self._bench, EmulatedBench):
            reason = "Skipped with --motelife-ports, as only the emulator can inject a fault."
            self._note(reason)
            pytest.skip(reason)
        self._start()
        self._bench.inject(parsed)

    def _start(self) -> None:
        if self._has_started:
            return
        self._has_started, bench = True, self._bench
        try:
            bench.deploy()
        except MotelifeError as error:
            raise error.with_traceback(None) from None
        within_s = (self._depth + _JOIN_GAPS) * self._gap_s
        end_s, waiting = bench.now_s() + within_s, self._scenario.ids
        while waiting:
            if bench.now_s() > end_s:
                what = f"{len(waiting):,} of the nodes did not join in {within_s:,.0f} s of the nodes' time."
                raise TimeoutError(self._explained(what, waiting))
            self._run_until(bench.now_s() + self._plan.frame_s)
            roll = bench.roll(waiting).items()
            waiting = [name for name, status in roll if not (isinstance(status, Status) and status.is_synchronised)]
        bench.begin()

    def _run_until(self, end_s: float, is_done: Callable[[], bool] = lambda: False) -> None:
        while not is_done() and self._bench.run_towards(end_s) < end_s:
            pass

    def _explained(self, what: str, names: Collection[str]) -> str:
        """With what these nodes say, and then any other that is in trouble, as it may be their relay."""
        roll = self._bench.roll(self._scenario.ids)
        troubled = [name for name, each in roll.items() if not (isinstance(each, Status) and each.is_synchronised)]
        lines = [what, *self._bench.hidden_faults()]
        for name in list(dict.fromkeys([*names, *troubled]))[:_MOST_DESCRIBED_NODES]:
            status = roll[name]
            lines.append(f"Node {name}: {_described(self._summary(status))}")
            has_raised = isinstance(status, Status) and status.counters["lost_sensor_error"]
            if has_raised and name in names and (traceback := self._bench.traceback(name)):
                lines.append(traceback.strip())
        return "\n".join(lines)

    def _summary(self, status: Status | NodeError) -> dict[str, Any]:
        if isinstance(status, NodeError):
            return {"plan": None, "state": "silent", "error": str(status)}
        return status.summary({address_of(name): name for name in self._scenario.ids})


class Node:
    """One node of a network."""

    def __init__(self, network: Network, id: str) -> None:
        self._network, self._bench, self._id = network, network._bench, id

    @property
    def id(self) -> str:
        return self._id

    def status(self) -> dict[str, Any]:
        """What `motelife status --json` prints for this node. Asking takes the node some time and charge."""
        self._network._start()
        return {"id": self._id} | self._network._summary(self._bench.roll([self._id])[self._id])

    def charge_mah(self) -> float:
        """What it has drawn since the network started: as the emulator measures it, or as a board estimates it."""
        self._network._start()
        return self._bench.drawn_mah(self._id)

    def attach_i2c(self, address: int, device: Device) -> None:
        """On whichever bus the driver opens. An OSError from the device is the driver's bus error."""
        if devices := self._devices("attach_i2c"):
            devices.attach_i2c(address, device)

    def attach_spi(self, select_pin: _Pin, device: Device) -> None:
        """It takes part while this pin is low. If it has a `deselect()`, that is called when the pin rises."""
        if devices := self._devices("attach_spi"):
            devices.attach_spi(select_pin, device)

    def attach_uart(self, bus: int, device: Device) -> None:
        """Its `read` may return fewer bytes than asked for, or none."""
        if devices := self._devices("attach_uart"):
            devices.attach_uart(bus, device)

    def set_adc(self, pin: _Pin, voltage_v: float | Callable[[], float]) -> None:
        if devices := self._devices("set_adc"):
            devices.set_adc(pin, voltage_v)

    def set_pin(self, pin: _Pin, level: int, *, after_ms: float = 0) -> None:
        """Drives an input. A fake may call this too."""
        if devices := self._devices("set_pin"):
            devices.set_pin(pin, level, after_ms)

    def watch_pin(self, pin: _Pin, on_change: Callable[[int], object]) -> None:
        """Calls `on_change` with each new level of an output."""
        if devices := self._devices("watch_pin"):
            devices.watch_pin(pin, on_change)

    def _devices(self, method: str) -> Devices | None:
        if isinstance(self._bench, EmulatedBench):
            return self._bench.site.boards[self._id].devices
        self._network._note(f"{method} does nothing with --motelife-ports: a board reads what is really wired to it.")
        return None


def _described(summary: dict[str, Any]) -> str:
    if "error" in summary:
        return str(summary["error"])
    counts = {"boots": summary["boots"], "queued": summary["queued"]} | summary["counters"]
    counted = ", ".join(f"{name} {count:,}" for name, count in counts.items() if count and name != "sensor_set_aside")
    aside = f" It has set read() aside, which {summary['sensor']}." if summary["sensor"] else ""
    return f"{summary['state']}, with {counted}.{aside}"


def _require_seconds(name: str, value_s: float) -> None:
    if not 0 <= value_s < math.inf:
        raise InputError(f"{name} must be a number of seconds, zero or more, not {value_s}.")
