"""MicroPython's modules and built-in names for the user's code, made of CPython's. Each boot of a board has its own."""

import array
import binascii
import cmath
import collections
import heapq
import io
import json
import math
import re
import struct
from collections.abc import Iterable, Mapping
from random import Random
from types import ModuleType
from typing import Any

from motelife.emulator.hardware.devices import ERRNO
from motelife.emulator.peripherals.machine import REFUSED
from motelife.emulator.peripherals.wires.pins import as_bytes, as_room

_BUILTINS = """
    abs all any bin bool bytearray bytes callable chr classmethod compile complex delattr dict dir divmod enumerate eval
    exec filter float frozenset getattr globals hasattr hash hex id int isinstance issubclass iter len list locals map
    max memoryview min next object oct open ord pow print property range repr reversed round set setattr slice sorted
    staticmethod str sum super tuple type zip __build_class__ Ellipsis NotImplemented ArithmeticError AssertionError
    AttributeError BaseException EOFError Exception GeneratorExit ImportError IndentationError IndexError
    KeyboardInterrupt KeyError LookupError MemoryError NameError NotImplementedError OSError OverflowError RuntimeError
    StopAsyncIteration StopIteration SyntaxError SystemExit TypeError UnicodeError ValueError ZeroDivisionError
"""
# The names that MicroPython has in each module: first of the host's, and then of the emulated board's.
_HOSTS = {
    binascii: "a2b_base64 b2a_base64 crc32 hexlify unhexlify",
    cmath: "cos e exp log log10 phase pi polar rect sin sqrt",
    collections: "OrderedDict deque namedtuple",
    heapq: "heapify heappop heappush",
    io: "BytesIO IOBase StringIO",
    json: "dump dumps load loads",
    math: """acos acosh asin asinh atan atan2 atanh ceil copysign cos cosh degrees e erf erfc exp expm1 fabs factorial
        floor fmod frexp gamma inf isclose isfinite isinf isnan ldexp lgamma log log10 log2 modf nan pi pow radians sin
        sinh sqrt tan tanh tau trunc""",
    re: "compile match search sub",
}
_BOARDS = {
    "gc": "collect mem_alloc mem_free",
    "hashlib": "sha256",
    "machine": f"""ADC I2C Pin SPI SoftI2C SoftSPI UART WDT PWRON_RESET WDT_RESET disable_irq enable_irq freq idle
        lightsleep mem32 reset reset_cause time_pulse_us unique_id {" ".join(REFUSED)}""",
    "micropython": "alloc_emergency_exception_buf const kbd_intr",
    "os": "listdir remove rename stat sync",
    "select": "POLLIN POLLOUT poll",
    "sys": "implementation modules path platform print_exception stdin stdout",
    "time": """gmtime localtime mktime sleep sleep_ms sleep_us ticks_add ticks_cpu ticks_diff ticks_ms ticks_us time
        time_ns""",
}
_RANDOM = "choice getrandbits randint random randrange seed uniform"
_FIELD = re.compile(r"(\d*)(\D)")
_WHOLE_NUMBERS = "bBhHiIlLqQ"
_WORDS = str.maketrans("lL", "iI")  # a board's long has 32 bits


class _AnyBytearray(type):
    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, bytearray)


class _Bytes(bytearray, metaclass=_AnyBytearray):
    """MicroPython's bytearray keeps a number's lowest eight bits, and drivers rely on that."""

    def __init__(self, source: Any = b"", *encoding: Any) -> None:
        super().__init__([each & 255 for each in source] if isinstance(source, list | tuple) else source, *encoding)

    def __setitem__(self, at: Any, value: Any) -> None:
        super().__setitem__(at, value & 255 if isinstance(value, int) else value)

    def __repr__(self) -> str:
        return repr(bytearray(self))

    def append(self, value: Any) -> None:
        super().append(value & 255)


def board_builtins(firmwares: Mapping[str, object]) -> dict[str, object]:
    return {name: firmwares[name] for name in _BUILTINS.split()} | {"const": lambda value: value, "bytearray": _Bytes}


def board_modules(own: Mapping[str, Any], chance: Random) -> dict[str, object]:
    """`own` has the board's, as the firmware sees them."""
    modules = {host.__name__: _module(host.__name__, host, names.split()) for host, names in _HOSTS.items()}
    modules |= {name: _module(name, own[name], names.split()) for name, names in _BOARDS.items()}
    modules["random"] = _module("random", chance, _RANDOM.split())
    more: dict[str, dict[str, object]] = {
        "array": {"array": lambda code, *items: array.array(code.translate(_WORDS), *items)},
        "errno": {**ERRNO, "errorcode": {number: name for name, number in ERRNO.items()}},
        "gc": {"enable": lambda: None, "disable": lambda: None},
        "micropython": {"schedule": lambda function, argument: function(argument)},
        "struct": {each.__name__: each for each in (calcsize, pack, pack_into, unpack, unpack_from)},
        "sys": {"byteorder": "little", "maxsize": 2**31 - 1, "exit": _exit},
    }
    for name, attributes in more.items():
        vars(modules.setdefault(name, ModuleType(name))).update(attributes)
    return {**modules, **{name: own[name] for name in ("pyb", "stm") if name in own}}


def _module(name: str, source: object, names: Iterable[str]) -> ModuleType:
    module = ModuleType(name)
    vars(module).update({each: getattr(source, each) for each in names})
    return module


def _exit(status: object = None) -> None:
    raise SystemExit(status)


# MicroPython's `struct` cuts numbers down to size, makes up missing ones, and ignores bytes that are left over.


def calcsize(layout: str | bytes) -> int:
    return _struct(layout).size


def pack(layout: str | bytes, *values: Any) -> bytes:
    packer = _struct(layout)
    fields = _FIELD.findall(packer.format.lstrip("@<>!="))
    codes = "".join(code if code == "s" else code * int(count or 1) for count, code in fields).replace("x", "")
    fitted = [_fitted(code, value) for code, value in zip(codes, values, strict=False)]
    try:
        return packer.pack(*fitted, *(b"" if code == "s" else 0 for code in codes[len(fitted) :]))
    except struct.error as error:
        raise TypeError(str(error)) from None


def pack_into(layout: str | bytes, into: object, offset: int, *values: object) -> None:
    packed, room = pack(layout, *values), as_room(into)[offset:]
    if len(room) < len(packed):
        raise ValueError("buffer too small")
    room[: len(packed)] = packed


def unpack_from(layout: str | bytes, data: object, offset: int = 0) -> tuple[Any, ...]:
    try:
        return _struct(layout).unpack_from(as_bytes(data), offset)
    except struct.error:
        raise ValueError("buffer too small") from None


def unpack(layout: str | bytes, data: object) -> tuple[Any, ...]:
    return unpack_from(layout, data)


def _struct(layout: str | bytes) -> struct.Struct:
    text = as_bytes(layout).decode()
    if not re.fullmatch(rf"[@<>!=]?(\d*[{_WHOLE_NUMBERS}efdsx])*", text):
        raise ValueError("bad typecode")
    return struct.Struct(text.translate(_WORDS))


def _fitted(code: str, value: Any) -> object:
    if code == "s":
        return as_bytes(value)
    if code not in _WHOLE_NUMBERS:
        return value
    if not isinstance(value, int):
        raise TypeError(f"can't convert {type(value).__name__} to int")
    span = 256 ** struct.calcsize(code)
    lowest = -span // 2 if code.islower() else 0
    return (value - lowest) % span + lowest
