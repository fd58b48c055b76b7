"""The emulator's side of standins/proxies.py: the peripherals that a process knows, by their numbers.

Values cross as JSON. A peripheral is {"handle": number}, a pin's handler {"handler": the pin's number}, and a buffer
{"hex": text}. A call that has filled one of its arguments returns
{"filled": its position, "hex": text, "value": its result}.
"""

import json
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from motelife.emulator.peripherals.modules import Peripherals
from motelife.emulator.runtimes.user.watch import SensorWatch

_SPECIAL = {"get_item": "__getitem__", "set_item": "__setitem__"}


class Handles:
    """Numbers the objects that a process refers to. Calling `run_handler` makes the process run a pin's handler."""

    def __init__(self, peripherals: Peripherals, watch: SensorWatch, run_handler: Callable[[int], None]) -> None:
        self.objects: list[Any] = [SimpleNamespace(console=peripherals.console, watch=watch, **peripherals.modules)]
        self._numbers: dict[int, int] = {}  # by the objects' ids
        self._run_handler = run_handler

    def get(self, handle: int, name: str) -> bytes:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._reply(getattr(self.objects[handle], _SPECIAL.get(name, name)))

    def invoke(self, handle: int, data: bytes) -> bytes:
        if not data:
            return self._reply(self.objects[handle]())
        sent, options = json.loads(data.decode())
        arguments = [self._decode(value) for value in sent]
        result = self.objects[handle](*arguments, **{name: self._decode(value) for name, value in options.items()})
        for at, argument in enumerate(arguments):
            if isinstance(argument, bytearray) and argument.hex() != sent[at]["hex"]:
                return json.dumps({"filled": at, "hex": argument.hex(), "value": self._encode(result)}).encode()
        return self._reply(result)

    def _decode(self, value: object) -> object:
        if isinstance(value, list):
            return [self._decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "hex" in value:
            return (bytes if value["is_fixed"] else bytearray).fromhex(value["hex"])
        if "handler" in value:
            return lambda _: self._run_handler(value["handler"])
        return self.objects[value["handle"]]

    def _reply(self, value: object) -> bytes:
        return b"" if value is None else json.dumps(self._encode(value)).encode()

    def _encode(self, value: object) -> object:
        if value is None or isinstance(value, int | float | str | list | tuple):
            return value
        if isinstance(value, bytes):
            return {"hex": value.hex()}
        if (number := self._numbers.setdefault(id(value), len(self.objects))) == len(self.objects):
            self.objects.append(value)
        return {"handle": number, "kind": type(value).__name__}
