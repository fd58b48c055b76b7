"""What the guest asks of the host. port/host.h has the same numbers, and the arguments."""

from enum import IntEnum


class Call(IntEnum):
    RETURN = 0
    PANIC = 1
    SCRIPT_FAILED = 2
    COLLECTING = 3
    COLLECTED = 4
    TICKS_US = 5
    TICKS_MS = 6
    SLEEP_US = 7
    SLEEP_MS = 8
    IDLE = 9
    INTERRUPT_CHAR = 10
    CONSOLE_POLL = 11
    CONSOLE_READ = 12
    CONSOLE_WRITE = 13
    FLASH_ERASE = 14
    FLASH_PROGRAM = 15
    ATTRIBUTE = 16
    INVOKE = 17
    ADOPT = 18
    SOFT_RESET = 19
