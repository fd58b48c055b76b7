"""The figures of each board that its firmware and the host must agree on. The host's model/boards.py has the rest.

The watchdog runs on in sleep, and at the REPL, where the host has to feed it. A node sleeps for a little less than the
watchdog's period.
"""

PICO_WATCHDOG_MS = 8300  # the RP2040's limit is 8388
PICO_LONGEST_SLEEP_MS = 7500

NUCLEO_WATCHDOG_MS = 32_000  # its clock may be 5% fast
NUCLEO_LONGEST_SLEEP_MS = 28_000

# Four words that outlive a reset, but not a loss of power. The firmware's boards/interface.py says what each holds.
PICO_RETAINED_AT = 0x4005800C  # the watchdog's SCRATCH0 to SCRATCH3; the boot ROM uses the other four
NUCLEO_RETAINED_AT = 0x40002850  # RTC_BKP0R onwards
RETAINED_MARK = 0x2E1F5A00  # in the first word. With a low byte of 0, the host has just had the board at its REPL.

BANK_BYTES = 16_000  # for an update of the user's code

# The flash of a board that has only 128 kB for its files: a FAT volume, and then the pages of boards/page_store.py.
PAGE_BYTES = 2048
SMALL_VOLUME_BYTES = 49 * PAGE_BYTES
SMALL_SCHEDULE_BYTES = 2 * PAGE_BYTES  # the region of each stored schedule
SMALL_NOTE_BYTES = PAGE_BYTES
SMALL_BANK_BYTES = 2 * PAGE_BYTES
LENGTH_BYTES = 2  # at the start of each region
