"""The emulator's side of standins/proxies.py: the peripherals that a process knows, by their numbers."""

import json
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from motelife.emulator.peripherals.modules import Peripherals

_SPECIAL = {"get_item": "__getitem__", "set_item": "__setitem__"}


class Handles:
    """Numbers the objects that a process refers to. Calling `run_handler` makes the process run its pin handler."""

    def __init__(self, peripherals: Peripherals, run_handler: Callable[[object], None]) -> None:
        self.objects: list[Any] = [SimpleNamespace(console=peripherals.console, **peripherals.modules)]
        self._run_handler = run_handler

    def get(self, handle: int, name: str) -> bytes:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._encode(getattr(self.objects[handle], _SPECIAL.get(name, name)))

    def invoke(self, handle: int, data: bytes) -> bytes:
        if not data:
            return self._encode(self.objects[handle]())
        arguments, options = json.loads(data.decode())
        keywords = {name: self._decode(value) for name, value in options.items()}
        return self._encode(self.objects[handle](*map(self._decode, arguments), **keywords))

    def _decode(self, value: object) -> object:
        if not isinstance(value, dict):
            return value
        return self._run_handler if value["handle"] is None else self.objects[value["handle"]]

    def _encode(self, value: object) -> bytes:
        if value is None:
            return b""
        if not isinstance(value, int | float | str):
            self.objects.append(value)
            value = {"handle": len(self.objects) - 1, "kind": type(value).__name__}
        return json.dumps(value).encode()
