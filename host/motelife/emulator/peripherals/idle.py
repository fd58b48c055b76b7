"""`machine.idle`, which returns at the next millisecond's tick, an enabled pin interrupt or console input.

A sink spends its life in a loop like this one:

    while not pin() and ticks_diff(deadline, ticks_us()) > margin_us:
        machine.idle()

Once it has gone round with the same deadline and done nothing else, its rounds are skipped, and each is charged the
awake time of the last real one. Real rounds start again with the one in which the pin rises or input arrives, or 1.2 ms
before the deadline. So the outcome is the same as without skipping, for any margin up to 1.2 ms.
"""

import math

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.processor import RADIO, SERIAL
from motelife.emulator.peripherals.clock import Time

REAL_ROUNDS_US = 1200

_TICK_US = 1000
_PAST_TICK_US = 0.05  # more than any rounding error


class Idler:
    def __init__(self, board: EmulatedBoard, time: Time) -> None:
        self._cpu, self._ledger, self._time = board.cpu, board.ledger, time
        self._deadline: int | None = None
        self._returned_us = 0.0

    def idle(self) -> None:
        cpu, time = self._cpu, self._time
        now_us = cpu.catch_up()
        into_tick_us = (now_us * cpu.ticks_rate + cpu.ticks_offset) % _TICK_US
        tick_us = now_us + (_TICK_US - into_tick_us + _PAST_TICK_US) / cpu.ticks_rate
        repeats = time.deadline == self._deadline is not None and not cpu.acted and cpu.heard_us <= self._returned_us
        self._deadline, time.deadline = time.deadline, None
        if not (repeats and time.left_us > REAL_ROUNDS_US + _TICK_US and self._skip(tick_us)):
            cpu.wait(tick_us, SERIAL | RADIO if cpu.irq_handler else SERIAL, self._ledger.idle_saves_ma)
        self._returned_us, cpu.acted = cpu.now_us, False
        if cpu.stall_us or cpu.now_us >= cpu.alarm_us:
            cpu.finish_wait()

    def _skip(self, tick_us: float) -> bool:
        """Move on to the start of a later round. False if something happens before the first, at `tick_us`."""
        cpu, ledger = self._cpu, self._ledger
        from_us, saved_nc = cpu.now_us, ledger.saved_nc
        round_us = from_us - self._returned_us
        period_us = _TICK_US * (1 + round_us * cpu.ticks_rate // _TICK_US) / cpu.ticks_rate
        last_us = self._returned_us + (self._time.left_us - REAL_ROUNDS_US) / cpu.ticks_rate
        most = math.floor((last_us - tick_us) / period_us)
        if most < 1:
            return False
        end_us = tick_us + most * period_us
        cpu.wait(end_us, RADIO | SERIAL, ledger.idle_saves_ma * (1 - round_us / period_us))
        rounds = most if cpu.now_us >= end_us else math.floor((cpu.now_us - tick_us) / period_us)
        # This may set the time back by part of a round. The pin and the console keep their news until its moment.
        cpu.now_us = from_us if rounds < 0 else tick_us + rounds * period_us
        ledger.saved_nc = saved_nc + (cpu.now_us - from_us - max(0, rounds) * round_us) * ledger.idle_saves_ma
        return rounds >= 0
