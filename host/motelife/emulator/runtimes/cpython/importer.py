"""Imports a private, metered copy of the firmware and the protocol.

All nodes share the copy's modules, so a module must hold no node's state. Each node has its own `sys.modules`, though,
and pays the time of loading whatever it does not find there.
"""

import builtins
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace

from motelife.cache import remembered
from motelife.emulator.hardware.processor import Meter
from motelife.emulator.runtimes import opcodes
from motelife.emulator.runtimes.cpython.standins import Running, standin_builtins, standin_modules
from motelife.fleet.flashing.image import fitted
from motelife.model.figures import LOAD_BYTE_US, MPY_BYTES_PER_OPCODE

PACKAGES = ("motelife_firmware", "motelife_protocol")
_OF_ONE_PORT = ("stm", "pyb")


@dataclass
class _Loaded:
    module: ModuleType
    opcodes: int
    needs: list[str] = field(default_factory=list)  # what it imports while it loads


class Importer:
    """For the model of the board that is running, and its radio."""

    def __init__(self, running: Running, meter: Meter) -> None:
        self._running, self._meter = running, meter
        self._fitted = partial(fitted, model=running.boot.board.profile.model, radio=running.boot.board.chip.model)
        self._standins = standin_modules(running)
        self.builtins = standin_builtins(running, meter, self._import)
        self._loaded: dict[str, _Loaded] = {}
        self._loading: list[_Loaded] = []

    def run(self, code: CodeType) -> None:
        """As the running board's main.py."""
        exec(code, {"__name__": "__main__", "__builtins__": self.builtins})

    def module(self, name: str) -> ModuleType:
        """At no cost to any board."""
        if name not in self._loaded:
            package, _, leaf = name.rpartition(".")
            parent = self.module(package) if package else None
            code, size = compiled_module(name)
            loaded = self._loaded[name] = _Loaded(ModuleType(name), size)
            vars(loaded.module)["__builtins__"] = self.builtins
            self._loading.append(loaded)
            count = self._meter.count
            try:
                exec(code, vars(loaded.module))
            except BaseException:
                del self._loaded[name]
                raise
            finally:
                self._loading.pop()
                self._meter.count = count
            if parent:
                setattr(parent, leaf, loaded.module)
        return self._loaded[name].module

    def _import(
        self,
        name: str,
        scope: Mapping[str, object] | None = None,
        local_scope: Mapping[str, object] | None = None,
        names: Sequence[str] | None = (),
        level: int = 0,
    ) -> object:
        # The firmware names the user's modules only in calls of `__import__`, which pass no scope.
        if scope is None and (module := self._running.boot.import_user_code(name)):
            return module
        name = self._fitted(name)
        top = name.partition(".")[0]
        if name in self._standins:
            return self._standins[name]
        if name in _OF_ONE_PORT:
            raise ImportError(f"no module named '{name}'")
        if top not in PACKAGES:
            return builtins.__import__(name, scope, local_scope, names or (), level)
        for each in (name, *(f"{name}.{leaf}" for leaf in names or () if _path_of(f"{name}.{leaf}"))):
            self.module(each)
            if self._loading:
                self._loading[-1].needs.append(each)
            else:
                self._load_on_board(each)
        return self.module(name if names else top)

    def _load_on_board(self, name: str) -> None:
        boot, loaded = self._running.boot, self._loaded[name]
        if name in boot.imported:
            return
        package, _, leaf = name.rpartition(".")
        # A board deletes modules from its packages, so it needs packages of its own.
        boot.imported[name] = SimpleNamespace() if _is_package(name) else loaded.module
        if package:
            self._load_on_board(package)
            setattr(boot.imported[package], leaf, boot.imported[name])
        boot.cpu.spend(loaded.opcodes * MPY_BYTES_PER_OPCODE * LOAD_BYTE_US / boot.board.profile.cpu_speed)
        for needed in loaded.needs:
            self._load_on_board(needed)


def compiled(source: str, file_name: str) -> tuple[CodeType, int]:
    """Metered code, and the opcodes in its text."""
    module = opcodes.metered(source)
    return compile(module.tree, file_name, "exec", dont_inherit=True), module.opcodes


@cache
def compiled_module(name: str) -> tuple[CodeType, int]:
    if not (path := _path_of(name)):
        raise ImportError(f"no module named '{name}'")
    source = path.read_bytes()
    origins = [source, bytes(path), Path(opcodes.__file__).read_bytes()]
    return remembered(name, origins, lambda: compiled(source.decode(), str(path)))


@cache
def _is_package(name: str) -> bool:
    path = _path_of(name)
    return path is not None and path.name == "__init__.py"


@cache
def _path_of(name: str) -> Path | None:
    top, *inner = name.split(".")
    spec = find_spec(top)
    assert spec and spec.origin
    place = Path(spec.origin).parent.joinpath(*inner)
    # Listed, since `is_file` would take the class Node for node.py where file names ignore case.
    files = {path for folder in (place, place.parent) for path in folder.glob("*.py")}
    return next((path for path in (place / "__init__.py", place.with_suffix(".py")) if path in files), None)
