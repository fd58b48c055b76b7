"""What the ports' own drivers would take, where this port only calls the host.

All of it is assumed, from reading MicroPython's stm32 and rp2 ports. The time of bytes on a wire is the models'.
"""

from typing import NamedTuple


class Costs(NamedTuple):
    """In instructions."""

    pin: int
    spi_polled: int  # a transfer shorter than `spi_dma_from_bytes`
    spi_dma_write: int
    spi_dma_read: int
    spi_dma_from_bytes: int
    ticks: int
    idle: int  # with the millisecond's own interrupt, which ends it
    interrupt: int  # from a pin's edge to the call of its handler
    console_poll: int
    console_read: int
    console_write: int
    register: int  # stm.mem32
    method_lookup: int
    adc: int  # setting it up, or a conversion
    other: int


COSTS = {
    "stm32": Costs(
        pin=30,
        spi_polled=150,
        spi_dma_write=350,
        spi_dma_read=500,
        spi_dma_from_bytes=2,
        ticks=30,
        idle=60,
        interrupt=80,
        console_poll=80,
        console_read=50,
        console_write=120,
        register=25,
        method_lookup=30,
        adc=3000,
        other=60,
    ),
    "rp2": Costs(
        pin=30,
        spi_polled=70,
        spi_dma_write=300,
        spi_dma_read=300,
        spi_dma_from_bytes=32,
        ticks=20,
        idle=200,
        interrupt=120,
        console_poll=150,
        console_read=120,
        console_write=400,
        register=25,
        method_lookup=40,
        adc=300,
        other=80,
    ),
}

# What a board allocates for an object of one of the models' classes. It keeps the others in ROM or static memory.
HEAP_BYTES = {"Adc": 32, "AdcAll": 112}
