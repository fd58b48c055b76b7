"""Books a board's charge after the fact, to what the board turned out to be awake for."""

from motelife.emulator.hardware import packets
from motelife.emulator.hardware.battery import Battery
from motelife.emulator.hardware.radio.chip import SLEEP, RadioChip
from motelife.model.figures import Board


class Ledger:
    """Unbooked time counts at the awake current, less `saved_nc`. Currents are those above the sleep current."""

    def __init__(self, profile: Board, chip: RadioChip, battery: Battery) -> None:
        self.awake_ma = profile.awake_ma - profile.sleep_ma
        self.idle_saves_ma = min(self.awake_ma, (1 - profile.idle_share) * profile.awake_ma)
        self.booked_us = 0.0
        self.saved_nc = 0.0  # by waiting at a lower current, or already booked to a cause of its own
        self.sent_kind = 0  # of the last packet loaded since the radio woke
        self._chip, self._battery = chip, battery
        self._cause = "sleep"  # of the time while the radio sleeps
        self._booked_radio_nc = 0.0
        # What a long wait for a packet has drawn so far. It counts as searching, unless an ACK follows.
        self._listened_nc = self._listened_from_us = 0.0
        self._was_receiving = False

    def purpose(self) -> str:
        return self._cause if self._chip.state == SLEEP and not self.sent_kind else packets.cause_of(self.sent_kind)

    def unbooked_nc(self, now_us: float) -> float:
        awake_nc = (now_us - self.booked_us) * self.awake_ma - self.saved_nc
        return awake_nc + self._chip.charge_nc(now_us) - self._booked_radio_nc

    def book(self, now_us: float) -> None:
        radio_nc = self._chip.charge_nc(now_us)
        awake_nc = (now_us - self.booked_us) * self.awake_ma - self.saved_nc
        self._battery.draw(self.purpose(), awake_nc + radio_nc - self._booked_radio_nc)
        self.booked_us, self._booked_radio_nc, self.saved_nc = now_us, radio_nc, 0.0

    def book_so_far(self, now_us: float) -> None:
        """In a long wake, whose purpose may not be known yet."""
        chip = self._chip
        if chip.state != SLEEP and not self.sent_kind:
            if chip.hears_from_us != self._listened_from_us and not self._was_receiving:
                self._listened_nc = 0.0
            self._listened_nc += self.unbooked_nc(now_us)
            self._listened_from_us, self._was_receiving = chip.hears_from_us, chip.arriving is not None
        self.book(now_us)

    def note_packet(self, kind: int) -> None:
        """One has been loaded, to be sent."""
        is_same_wait = self._was_receiving or self._chip.hears_from_us == self._listened_from_us
        if self._listened_nc and is_same_wait and packets.is_ack(kind):
            self._battery.draw(self.purpose(), -self._listened_nc)
            self._battery.draw(packets.cause_of(kind), self._listened_nc)
        self.sent_kind, self._listened_nc = kind, 0.0

    def book_apart(self, cause: str, duration_us: float, extra_ma: float = 0.0) -> None:
        """Awake time that has a cause of its own, whatever the board woke for."""
        self.saved_nc += duration_us * self.awake_ma
        self._battery.draw(cause, duration_us * (self.awake_ma + extra_ma))

    def start_afresh(self, now_us: float) -> None:
        """After a time in which the board drew nothing above its sleep current."""
        self.booked_us, self.saved_nc, self._cause, self.sent_kind = now_us, 0.0, "sleep", 0

    def note_sleep(self, now_us: float) -> None:
        self.book(now_us)
        self._cause = "sleep"

    def note_radio_asleep(self, now_us: float) -> None:
        """The code before the radio woke was for the same purpose, and so is the code that follows."""
        self._cause, self.sent_kind = packets.cause_of(self.sent_kind), 0
        self._listened_nc = 0.0
        self.book(now_us)

    def note_sample(self, now_us: float) -> None:
        if self._chip.state == SLEEP:
            if self._cause == "sleep":
                self._cause = "sampling"
            self.book(now_us)  # so that a slot in the same wake does not take it
            self._cause = "sampling"
