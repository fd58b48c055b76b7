"""What the sink's radio was flashed for. The other nodes are taken to have the same."""

import struct
from typing import Any, NamedTuple

from motelife.fleet.serial.conversation import Procedure, Request
from motelife.fleet.serial.wiring import NodeError
from motelife.model.radios.table import DEFAULT_RADIO, MODES, RADIOS, model_of
from motelife.model.spectrum.mode import Mode
from motelife_protocol import timing
from motelife_protocol.control import messages, survey

_SPARE = 1.06  # for a node's clock, and for its earning by whole seconds


class FlashedRadio(NamedTuple):
    band: int = 0
    mode: Mode = RADIOS[DEFAULT_RADIO].MODES[0]
    duty_ppm: int = 1_000_000
    channels: bytes = b""  # if there are several

    @property
    def mode_keys(self) -> dict[str, Any]:
        """The `[radio]` keys that select its radio and mode."""
        return {"model": model_of(self.mode), **self.mode.keys}

    @property
    def least_dbm(self) -> int:
        return min(self.mode.phy.sensitivity_dbm)

    @property
    def saved_s(self) -> float:
        """The most airtime that a node saves up while no plan runs."""
        return timing.saved_airtime_us(self.mode.phy, self.duty_ppm) / 1e6

    @property
    def most_bytes(self) -> int:
        """Of a packet that a node can send then."""
        lengths = range(self.mode.phy.max_packet_bytes, 0, -1)
        return next((length for length in lengths if self.airtime_s(length) <= self.saved_s), 0)

    def airtime_s(self, length: int) -> float:
        """Of a packet of this many bytes, as nodes send them while no plan runs."""
        phy = self.mode.phy
        return phy.airtime_us(phy.sturdiest_mcs, length) / 1e6

    def earning_s(self, airtime_s: float) -> float:
        """How long a node that has used up its duty cycle must wait before it has sent this much."""
        if self.duty_ppm >= 1_000_000:
            return 0.0
        return _SPARE * airtime_s * 1e6 / max(1, timing.earned_airtime_us(self.mode.phy, self.duty_ppm))


def read_flashed() -> Procedure[FlashedRadio]:
    reply = yield [Request(messages.SURVEY, struct.pack(survey.REQUEST, survey.CHANNELS, 0, 0))]
    if reply.result == messages.UNKNOWN:  # older firmware
        return FlashedRadio()
    data, size = reply.accepted(), struct.calcsize(survey.FLASHED)
    band, mode, duty_ppm = struct.unpack_from(survey.FLASHED, data.ljust(size, b"\0"))
    if mode not in MODES or not duty_ppm:
        raise NodeError("its firmware is not this motelife's. Flash it again.")
    return FlashedRadio(band, MODES[mode], duty_ppm, data[size:])
