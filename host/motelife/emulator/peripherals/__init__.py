"""A board's peripherals, with MicroPython's own API, for every runtime.

A runtime (runtimes/choice.py) is a blocking function of the board, which runs in the board's greenlet from a reset:

    def run(self, board: EmulatedBoard) -> None:
        peripherals = Peripherals(board)  # from .modules; new at each reset
        board.cpu.unit_us = board.profile.instruction_us  # if it counts instructions, and not opcodes
        ...
        board.cpu.meter.count += 1200  # what has run since the last call; the next call charges it
        peripherals.machine.idle()

| `Peripherals` has | With |
|---|---|
| `machine` | Pin, SPI, I2C, UART, ADC, WDT, RTC, mem32, lightsleep, idle, reset and more; PLATFORM, NAME and ROOT |
| `stm`, `pyb` | mem32, mem16 and the registers' names; usb_mode, ADCAll. Only in a Nucleo's `modules`. |
| `time` | ticks_us, ticks_ms, ticks_add, ticks_diff, sleep_us, sleep_ms, sleep |
| `console` | Both binary streams: read, readinto, write; is_ready(event) and kbd_intr. `select.poll` is built on it. |
| `gc`, `hashlib` | collect, mem_free, mem_alloc; sha256. They charge the time of the work in C. |
| `os` | open, sync, remove, rename, listdir and stat, on `board.files` |
| `modules` | All of these, by the names that a program imports |

Beside them are `board.read_sensor()`, `board.write_flash(pages)` for a runtime with a file system of its own,
`board.cpu.spend(us)`, and `board.cpu.catch_up()`, which a runtime calls now and then in code that calls nothing.

Any call may block while other boards run. It may call a pin's handler before it returns, with the board's time set back
to the edge; what the handler counts on the meter is charged. It may raise `processor.Interrupt`, which is the board's
KeyboardInterrupt, and it raises GreenletExit when the board is reset or loses its power.

`machine.idle` skips the rounds of a waiting loop only if it sees the loop's `time.ticks_diff`. A runtime that subtracts
ticks itself sets `time.deadline` and `time.left_us` to the last call's first argument and result, before `idle`.
"""
