"""A test's nodes as boards on serial ports. Their time is the sink's, so served nodes may run at any speed."""

import shutil
import tempfile
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack
from itertools import compress
from pathlib import Path

from motelife.errors import InputError, MotelifeError
from motelife.fleet.deploy.switch import deploy_by_ports
from motelife.fleet.flashing.code_image import code_version
from motelife.fleet.flashing.flash import Flashed, Order, flash
from motelife.fleet.flashing.keys import create_key_file, default_key_file, network_name, read_key_file
from motelife.fleet.flashing.repl import NoReplError
from motelife.fleet.gateway.roster import longest_slot_s
from motelife.fleet.gateway.sink import Gateway, open_gateway
from motelife.fleet.serial.port import Host, converse
from motelife.fleet.serial.ports_file import read_ports
from motelife.fleet.serial.status import Status, name_of, show_version, status_by_serial
from motelife.fleet.serial.wiring import NodeError, SerialWiring
from motelife.fleet.survey.roll_call import Roll
from motelife.model.boards import LONGEST_WATCHDOG_S
from motelife.model.real_plan import RealPlan
from motelife.model.spectrum.regions import NO_REGION_WARNING
from motelife.testing.bench import Reading
from motelife_protocol.control.records import address_of

_BOOT_S = 8


class BoardBench:
    """`sensor` is the user's compiled code. Without it, the boards stay as they were flashed."""

    def __init__(
        self, plan: RealPlan, sensor: Mapping[str, bytes] | None, ports_file: Path, note: Callable[[str], None]
    ) -> None:
        self.on_reading: Callable[[Reading], None] = lambda reading: None
        self._plan, self._sensor, self._note = plan, sensor, note
        self._ports = read_ports(ports_file)
        if missing := [name for name in plan.scenario.ids if name not in self._ports]:
            raise InputError(f'{ports_file} has no port for node "{missing[0]}". List every node of the site.')
        self._sensing = set(compress(plan.scenario.ids, plan.scenario.sensing()))
        self._names = {address_of(name): name for name in plan.scenario.ids}
        self._exits = ExitStack()
        self._folder = Path(self._exits.enter_context(tempfile.TemporaryDirectory(prefix="motelife-")))
        wiring = SerialWiring()
        wiring.state_folder = self._folder  # a test's readings must not reach the user's journal
        self._host = Host(wiring, LONGEST_WATCHDOG_S + _BOOT_S + longest_slot_s(plan))
        self._gateway: Gateway | None = None
        self._begun: Roll = {}

    def close(self) -> None:
        self._exits.close()

    def now_s(self) -> float:
        return self._gateway.read_clock() if self._gateway else 0.0

    def deploy(self) -> None:
        scenario = self._plan.scenario
        if self._sensor:
            for name in scenario.ids:
                self._install(name, self._sensor)
            if scenario.radio.region == "none":
                self._note(NO_REGION_WARNING)
        problems = deploy_by_ports(self._host, self._plan, self._ports).problems
        if failed := [f"Node {name}: {problem}" for name, problem in problems.items() if problem]:
            raise MotelifeError("\n".join(["The plan could not be deployed.", *failed]))
        self._gateway = self._exits.enter_context(open_gateway(self._host, self._ports[scenario.sink]))
        self._gateway.take_note_of(self._gateway.require_roster())

    def begin(self) -> None:
        self._begun = self.roll(self._plan.scenario.ids)

    def run_towards(self, end_s: float) -> float:
        gateway = self._gateway
        assert gateway
        gateway.wait(end_s)
        gateway.reports.clear()
        while entries := gateway.journal.unread():
            for _, entry in entries:
                if not entry.is_report:
                    name, time_s = name_of(entry.origin, self._names), entry.time_s - gateway.date_of(0)
                    self.on_reading(Reading(name, entry.boots, entry.seq, time_s, entry.payload))
            gateway.journal.mark_read(entries[-1][0], {})
        return gateway.now_s

    def roll(self, names: Collection[str]) -> Roll:
        assert self._gateway
        sink = self._plan.scenario.sink
        requests = {name: status_by_serial(name) for name in names if name != sink}
        roll = converse(self._host, self._ports, requests, self._gateway.pump)
        return roll | ({sink: self._gateway.refresh()} if sink in names else {})

    def drawn_mah(self, name: str) -> float:
        """The node's own estimate."""
        before, after = self._begun[name], self.roll([name])[name]
        if not isinstance(before, Status) or not isinstance(after, Status):
            raise NodeError(f"Node {name}: {after if isinstance(before, Status) else before}")
        return (after.plan_mas - before.plan_mas) / 3600

    def traceback(self, name: str) -> str | None:
        """A running node only counts its failures. So this flashes it again, which calls `read()` at its REPL."""
        try:
            return self._flash(name).reading_fault if self._sensor and name in self._sensing else None
        except NoReplError:
            return "`motelife emulate --serve` has printed its traceback."
        except MotelifeError as error:
            return f"Calling its read() at the REPL failed: {error}"

    def hidden_faults(self) -> list[str]:
        return []  # a board does not tell

    def _install(self, name: str, sensor: Mapping[str, bytes]) -> None:
        try:
            model, planned = self._flash(name).model, self._plan.scenario.board.model
        except NoReplError as error:
            if show_version(code_version(sensor)).encode() in error.reply:  # it is served with this very code
                return
            raise MotelifeError(f"{error}\nOr serve it with this test's files, as --reading and --module.") from None
        if model != planned:
            self._note(f"Node {name} is a {model}, but the site is planned for the {planned}.")

    def _flash(self, name: str) -> Flashed:
        """A board keeps its key. Only for a new board is the user's key file made, as `motelife flash` would."""
        scenario, own_file = self._plan.scenario, default_key_file()
        key_file = own_file if own_file.exists() else self._folder / own_file.name
        if key_file != own_file:
            create_key_file(key_file)
        sensor = self._sensor if name in self._sensing else None
        order = Order(name, read_key_file(key_file), radio=scenario.radio, sensor=sensor, planned=scenario.board)
        flashed = flash(self._host, self._ports[name], order)
        if key_file != own_file and flashed.network == network_name(order.key):
            own_file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            shutil.move(key_file, own_file)
            self._note(f"Created a network key in {own_file}. Keep a copy: every board of the network needs it.")
        return flashed
