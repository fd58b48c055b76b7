"""Each board's pins and buses, as MicroPython 1.25 builds them."""

from collections.abc import Mapping
from dataclasses import dataclass

PinId = int | str  # one for each pin, whatever names it has: its GPIO number on a Pico, and such as "PB6" on a Nucleo


@dataclass(frozen=True)
class Pinout:
    """A Pico's buses start on these pins and can move to others. A Nucleo's are fixed."""

    names: Mapping[int | str, PinId]  # all that `machine.Pin` takes
    i2c: Mapping[int, tuple[PinId, PinId]]  # by bus: SCL and SDA
    spi: Mapping[int, tuple[PinId, PinId, PinId]]  # SCK, MOSI and MISO
    uart: Mapping[int, tuple[PinId, PinId]]  # TX and RX
    adc: Mapping[int, PinId]  # by channel
    console_uart: int | None = None


_PORT_PINS = [*(f"P{port}{number}" for port in "ABC" for number in range(16)), "PD2", "PH0", "PH1"]
_CPU_NAMES: dict[int | str, PinId] = {name: pin for pin in _PORT_PINS for name in (pin, pin[1:])}
_ARDUINO_D = (
    *("PA3", "PA2", "PA10", "PB3", "PB5", "PB4", "PB10", "PA8"),
    *("PA9", "PC7", "PB6", "PA7", "PA6", "PA5", "PB9", "PB8"),
)
_ARDUINO_A = ("PA0", "PA1", "PA4", "PB0", "PC1", "PC0")
_L4_ADC = dict(enumerate([*_PORT_PINS[32:36], *_PORT_PINS[:8], "PC4", "PC5", "PB0", "PB1"], 1))

PINOUTS = {
    "pico": Pinout(
        names={
            **{name: number for number in range(30) for name in (number, f"GPIO{number}")},
            **{f"GP{number}": number for number in range(29)},
            "LED": 25,
        },
        i2c={0: (5, 4), 1: (7, 6)},
        spi={0: (18, 19, 16), 1: (10, 11, 8)},
        uart={0: (0, 1), 1: (4, 5)},
        adc={0: 26, 1: 27, 2: 28, 3: 29},
    ),
    # A name on the board hides the processor's own: here "A2" is PA4.
    "nucleo-l476rg": Pinout(
        names={
            **_CPU_NAMES,
            **{f"D{number}": pin for number, pin in enumerate(_ARDUINO_D)},
            **{f"A{number}": pin for number, pin in enumerate(_ARDUINO_A)},
            **{"LED_GREEN": "PA5", "SW": "PC13"},
        },
        i2c={1: ("PB8", "PB9"), 2: ("PB10", "PB11"), 3: ("PC0", "PC1")},
        spi={1: ("PB3", "PB5", "PB4"), 2: ("PB13", "PB15", "PB14")},
        uart={1: ("PA9", "PA10"), 3: ("PC4", "PC5"), 4: ("PA0", "PA1"), 5: ("PC12", "PD2")},
        adc=_L4_ADC,
        console_uart=2,
    ),
    "nucleo-l452re": Pinout(
        names={
            **_CPU_NAMES,
            **{f"CN{9 if number < 8 else 5}_D{number}": pin for number, pin in enumerate(_ARDUINO_D)},
            **{f"CN8_A{number}": pin for number, pin in enumerate(_ARDUINO_A)},
            **{"CN5_SCL": "PB8", "CN5_SDA": "PB9", "LED_GREEN": "PA5", "USER_B1": "PC13"},
        },
        i2c={1: ("PB8", "PB9"), 2: ("PB10", "PB11"), 3: ("PA7", "PB4"), 4: ("PC0", "PC1")},
        spi={1: ("PA5", "PA7", "PA6"), 2: ("PB13", "PB15", "PB14"), 3: ("PC10", "PC12", "PC11")},
        uart={1: ("PB6", "PB7"), 3: ("PC10", "PC11"), 4: ("PA0", "PA1")},
        adc=_L4_ADC,
        console_uart=2,
    ),
}
