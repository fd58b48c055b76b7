"""The messages between a node's process and the emulator.

The process sends its calls in batches, and waits for the board's state after each. Only a batch's last call may wait
or have a result.
"""

BATCH = "<I"  # the length of the calls that follow
CALL = "<BIH"  # what to do, a number, and the length of the data that follows
CALL_BYTES = 7
STATE = (
    "<IdBH"  # ticks, the crystal's microseconds, which of RADIO, SERIAL and HEAP need attention, the result's length
)
STATE_BYTES = 15

RADIO = 1
SERIAL = 2
HEAP = 4  # the emulator wants it measured at each wait

SPI_WRITE = 1  # data: the whole transaction
SPI_READ = 2  # number: bytes to read; data: the command
RESET_RADIO = 3
PAUSE = 4  # number: microseconds of ticks, times 4, plus RADIO and SERIAL to wake on
PAUSE_EXACTLY = 5  # number: true microseconds
SLEEP = 6  # number: milliseconds
SERIAL_READ = 7
SERIAL_WRITE = 8
FEED_WATCHDOG = 9
HASHED = 10  # number: bytes
FLASH_WRITTEN = 11
COLLECTED = 12
READ_BATTERY = 13  # result: millivolts, as text
READ_SENSOR = 14  # result: 1 and the reading, or 0 if the sensor failed
HEAP_IMPORTED = 15  # number: bytes in use once the firmware is imported
HEAP_LIVE = 16  # number: bytes in use now
CRASHED = 17  # data: the traceback of main.py
ENTERED_RAW_REPL = 18
SOFT_RESET = 19  # number: 1 to stay in the raw REPL; data: input that is still unread
HARD_RESET = 20
