"""What the sink's radio was flashed for. The other nodes are taken to have the same."""

import struct
from typing import NamedTuple

from motelife.fleet.serial.conversation import Procedure, Request
from motelife.fleet.serial.wiring import NodeError
from motelife.model.radios.table import MODES
from motelife_protocol.control import messages, survey
from motelife_protocol.phy.ofdm import DEFAULT_OPTION

_SPARE = 1.1  # a node earns its airtime a little more slowly than the duty cycle allows


class FlashedRadio(NamedTuple):
    band: int = 0
    option: int = DEFAULT_OPTION
    duty_cycle: float = 1.0
    channels: bytes = b""  # if there are several

    @property
    def least_dbm(self) -> int:
        return min(MODES[self.option].phy.sensitivity_dbm)

    def airtime_s(self, length: int) -> float:
        """Of a packet of this many bytes, as nodes send them while no plan runs."""
        phy = MODES[self.option].phy
        return phy.airtime_us(phy.sturdiest_mcs, length) / 1e6

    def earning_s(self, airtime_s: float) -> float:
        """How long a node that has used up its duty cycle must wait before it has sent this much."""
        return _SPARE * airtime_s / self.duty_cycle if self.duty_cycle < 1 else 0.0


def read_flashed() -> Procedure[FlashedRadio]:
    reply = yield [Request(messages.SURVEY, struct.pack(survey.REQUEST, survey.CHANNELS, 0, 0))]
    if reply.result == messages.UNKNOWN:  # older firmware
        return FlashedRadio()
    data, size = reply.accepted(), struct.calcsize(survey.FLASHED)
    band, option, duty_ppm = struct.unpack_from(survey.FLASHED, data.ljust(size, b"\0"))
    if option not in MODES or not duty_ppm:
        raise NodeError("its firmware is not this motelife's. Flash it again.")
    return FlashedRadio(band, option, duty_ppm / 1e6, data[size:])
