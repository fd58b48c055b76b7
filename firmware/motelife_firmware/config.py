"""What `flash` tells a node about itself."""

from motelife_protocol.control.records import address_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence


def import_and_read() -> "bytes | None":
    """Stands in for the user's function until its module has been imported."""
    reading: bytes | None = __import__("reading").read()
    return reading


class Config:
    def __init__(
        self,
        name: str,
        key: bytes,
        read: "Callable[[], bytes | None]",
        band: int,
        channel: int,
        limit_quarter_dbm: int,
        duty_ppm: int,
        channels: "Sequence[int]" = (),
        option: int = 0,
    ) -> None:
        self.name = name
        self.address = address_of(name)
        self.key = key
        self.read = read  # the user's function; None from it means that there is nothing to report
        # The clock's ms at which to load upkeep.py, and at which that is to write the logbook.
        self.upkeep_ms = self.logbook_ms = 0
        # The user's code: its bank (see user_code/banks.py), and whether the node would still go back to the old.
        self.bank = 0
        self.is_on_trial = False
        self.trial_credit = 0  # see data/sensor_guard.py
        self.code_error = b""  # what made it go back
        # The region's rules. The node refuses a schedule that would break them.
        self.band = band
        self.option = option  # the radio's mode; 0 stands for its usual one
        self.channel = channel
        self.channels = bytes(channels)  # all that it may use, if there are several
        self.limit_quarter_dbm = limit_quarter_dbm
        self.duty_ppm = duty_ppm
