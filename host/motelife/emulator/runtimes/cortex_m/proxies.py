"""Lets the guest use the host's peripheral models as modules and objects. port/proxy.c is the other half."""

from collections.abc import Callable, Mapping
from functools import partial
from types import FunctionType
from typing import Any

from motelife.emulator.hardware.processor import Interrupt, Meter
from motelife.emulator.peripherals.wires.i2c import I2C
from motelife.emulator.peripherals.wires.pins import Pin
from motelife.emulator.peripherals.wires.spi import SPI
from motelife.emulator.peripherals.wires.uart import UART
from motelife.emulator.runtimes.cortex_m.costs import HEAP_BYTES, Costs
from motelife.emulator.runtimes.cortex_m.processor import Processor
from motelife.emulator.runtimes.cortex_m.values import VALUE, WORD_MASK, Kind, Mailbox, Value, read_plain
from motelife.errors import MotelifeError

_STATIC_PROXIES, _PROXY_BYTES = 256, 8
# By their places in the guest's `errors`. A model raises KeyError for a register that it lacks.
_ERRORS = {OSError: 0, ValueError: 1, KeyError: 1, TypeError: 2, NotImplementedError: 3, Interrupt: 4}
_OBJECT, _TUPLE = int(Kind.OBJECT), int(Kind.TUPLE)
_ONE_EACH = Pin | SPI | I2C | UART  # the models have one object for each pin or bus, and a board only one of any other
_MOST_HANDLERS = 8  # as in port/proxy.c


class Proxies:
    """From a reset to the next. `call_guest` runs one of the guest's C functions."""

    def __init__(
        self,
        processor: Processor,
        modules: Mapping[str, object],
        meter: Meter,
        costs: Costs,
        call_guest: Callable[..., None],
    ) -> None:
        self._processor, self._modules, self._meter, self._costs = processor, modules, meter, costs
        self._call_guest = call_guest
        self.has_used_spi = False
        self.is_waiting = False  # the guest is in `sleep_ms`, where a soft handler may run at once
        self._handled: dict[Pin, int] = {}  # the index of each pin's handler
        self._mailbox = Mailbox(processor)
        self._objects: dict[int, Any] = {}  # by their proxies' addresses
        self._addresses: dict[int, int] = {}  # of static proxies, by their objects' ids
        self._statics: dict[object, int] = {}  # indexes
        self._families: dict[object, int] = {}
        self._unadopted: object = None

    def load_attribute(self, address: int) -> None:
        values = self._processor.view(address, 2 * VALUE.size)
        owner, name = (self._read(value) for value in VALUE.iter_unpack(values))
        if is_module := isinstance(owner, str):
            owner = self._modules[owner]
        if name.startswith("_") or not hasattr(owner, name):
            result: Value = Kind.ABSENT, 0, 0
        elif not is_module and isinstance(function := getattr(type(owner), name, None), FunctionType):
            result = self._static(Kind.METHOD, function, function, function)
        elif isinstance(found := getattr(owner, name), int):
            result = Kind.INT, found & WORD_MASK, found < 0
        else:
            is_pin = isinstance(found, Pin)  # of `Pin.board`
            result = (
                self._new(found) if is_pin else self._static(Kind.STATIC, found, (id(owner), name), (id(owner), name))
            )
        VALUE.pack_into(values, 0, *result)

    def invoke(self, address: int, positional: int, named: int) -> None:
        values = self._processor.view(address, (1 + positional + 2 * named) * VALUE.size)
        target, *arguments = [self._read(value) for value in VALUE.iter_unpack(values)]
        options = dict(zip(arguments[positional::2], arguments[positional + 1 :: 2], strict=True)) if named else {}
        del arguments[positional:]
        try:
            self._meter.count += self._cost(target, arguments)
            if target is Pin.irq:
                self._keep_handler(arguments[0], options.get("handler", [*arguments, None][1]))
            if target is not None:
                result = target(*arguments, **options)
            elif positional == 2:
                result = arguments[0][arguments[1]]
            else:
                result = arguments[0][arguments[1]] = arguments[2]
            value = self._mailbox.post(result) or self._new(result)
        except tuple(_ERRORS) as error:
            index = next(index for kind, index in _ERRORS.items() if isinstance(error, kind))
            value = self._mailbox.post_error(index, getattr(error, "errno", None) or str(error))
        VALUE.pack_into(values, 0, *value)

    def adopt(self, address: int) -> None:
        """An earlier object at that address has been collected, so this also forgets it."""
        self._objects[address] = self._unadopted

    def _read(self, value: Value) -> Any:
        kind, address, is_proxy = value
        if kind == _TUPLE:
            return [
                self._read(item) for item in VALUE.iter_unpack(self._processor.view(address, value[2] * VALUE.size))
            ]
        if kind != _OBJECT:
            return read_plain(self._processor, value)
        if is_proxy:
            return self._objects[address]
        return partial(self._run_handler, address)

    def _keep_handler(self, pin: Pin, handler: object) -> None:
        """So that the guest does not collect it."""
        if isinstance(handler, partial):
            if (index := self._handled.setdefault(pin, len(self._handled))) >= _MOST_HANDLERS:
                raise NotImplementedError(f"the cortex-m runtime has handlers on up to {_MOST_HANDLERS} pins")
            self._call_guest("keep_handler", handler.args[0], index)

    def _run_handler(self, handler: int, pin: Pin) -> None:
        self._meter.count += self._costs.interrupt
        if pin.is_irq:
            self._call_guest("run_handler", handler, self._addresses[id(pin)])
        else:
            self._call_guest("run_soft_handler", handler, self._addresses[id(pin)], self.is_waiting)

    def _new(self, model: object) -> Value:
        """A board has one object for each pin or bus, so making the same again takes no more room."""
        if heap_bytes := HEAP_BYTES.get(type(model).__name__):
            self._meter.count += self._costs.adc
            self._unadopted = model
            return Kind.NEW, heap_bytes, self._family(type(model))
        return self._static(Kind.STATIC, model, model if isinstance(model, _ONE_EACH) else type(model), type(model))

    def _static(self, kind: Kind, model: object, key: object, family: object) -> Value:
        index = self._statics.setdefault(key, len(self._statics))
        if index >= _STATIC_PROXIES:
            raise MotelifeError(f"A program on the cortex-m runtime may use {_STATIC_PROXIES} peripherals and methods.")
        address = self._processor.addresses["statics"] + index * _PROXY_BYTES
        self._objects[address], self._addresses[id(model)] = model, address
        return kind, index, self._family(family)

    def _family(self, key: object) -> int:
        return self._families.setdefault(key, 1 + len(self._families))

    def _cost(self, target: object, arguments: list[Any]) -> int:
        costs = self._costs
        if target is None:
            return costs.register
        if type(target) is Pin:
            return costs.pin
        if target is SPI.write or target is SPI.readinto or target is SPI.write_readinto:
            self.has_used_spi = True
            if len(arguments) < 2 or len(arguments[1]) < costs.spi_dma_from_bytes:
                return costs.method_lookup + costs.spi_polled
            return costs.method_lookup + (costs.spi_dma_write if target is SPI.write else costs.spi_dma_read)
        is_method = isinstance(target, FunctionType) and bool(arguments)
        if is_method and type(arguments[0]).__name__ in HEAP_BYTES:
            return costs.method_lookup + costs.adc
        return costs.method_lookup * is_method + costs.other
