"""Frames in and out: signing, verifying, the duty cycle, and the moment at which each is sent."""

import struct

from motelife_firmware.clock import RADIO, since
from motelife_firmware.radios.at86rf215 import At86rf215
from motelife_protocol import frames, messages, ofdm
from motelife_protocol.timing import FRAME_END_US

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Task
    from motelife_firmware.node import Node

_RAMP_US = 60  # from the TX command to the first symbol, at worst
_DUTY_WINDOW_MS = 60_000


class Air:
    def __init__(self, node: "Node") -> None:
        self._node = node
        self.radio = At86rf215(node.board, node.config.band, node.config.channel)
        self.signer = frames.Signer(node.config.key, node.board.new_hash)
        self.buffer = memoryview(bytearray(ofdm.MAX_FRAME_BYTES + ofdm.FCS_BYTES))  # for both directions
        self.count = 0  # frames sent since boot
        self.ended_us = 0  # when the last frame, sent or received, ended
        self.level_dbm = 0  # of the last frame received
        self._airtime_left_us = 0
        self._duty_window_ms = -_DUTY_WINDOW_MS

    def start_frame(self, airtime_us: int) -> None:
        self._airtime_left_us = airtime_us

    def airtime_left_us(self) -> int:
        """What the duty cycle still allows: in this frame or, for a node that is not in step, in this minute."""
        node = self._node
        if not node.time.confirmed and not 0 <= since(node.clock.now_ms(), self._duty_window_ms) < _DUTY_WINDOW_MS:
            self._duty_window_ms = node.clock.now_ms()
            self._airtime_left_us = node.duty_ppm() * 58  # an hour touches 61 minutes, and one frame
        return self._airtime_left_us

    def answer_context(self) -> bytes:
        """What an answer to the frame just sent must be bound to."""
        return frames.context(self._node.boots, self.count, self._node.config.address)

    def send(
        self, kind: int, end: int, bound_to: bytes, mcs: int, tx_ma: int, at_us: int, latest_us: int
    ) -> "Task[bool]":
        """Send the body that ends at `end` in the buffer: not before `at_us`, and not at all after `latest_us`."""
        node, radio = self._node, self.radio
        clock = node.clock
        length = end + frames.TAG_BYTES
        airtime_us = ofdm.airtime_us(mcs, length)
        if airtime_us > self.airtime_left_us():
            node.counters[messages.DUTY_BLOCKED] += 1
            return False
        self.count += 1
        sender = (self.signer.network, node.plans.epoch, node.config.address, node.boots, self.count)
        struct.pack_into(frames.HEADER, self.buffer, 0, frames.VERSION << 4 | kind, *sender)
        self.signer.sign(self.buffer[:length], bound_to)
        radio.load(self.buffer[: length + ofdm.FCS_BYTES])
        yield clock.until(at_us - node.timing.key_us)
        keyed_us = clock.now_us()
        radio.key()
        yield clock.until(keyed_us + node.timing.key_us)
        if since(clock.now_us(), latest_us) > 0:
            radio.stop()
            return False
        radio.transmit()
        self._airtime_left_us -= airtime_us
        yield node.board.pause(airtime_us + (airtime_us >> 6) + 1000, RADIO)
        self.ended_us = clock.now_us()
        radio.finish_transmit()
        node.meter.add(airtime_us, tx_ma * 1000)
        return True

    def latest_us(self, mcs: int, end: int, over_us: int) -> int:
        """The last moment for the TX command of a frame that must be over by `over_us`."""
        return over_us - ofdm.airtime_us(mcs, end + frames.TAG_BYTES) - self._node.timing.command_us - _RAMP_US

    def receive(self, from_us: int, start_by_us: int, over_us: int) -> "Task[int]":
        """Listen from `from_us` for a frame whose TX command comes by `start_by_us`.

        Returns its length: 0 if it is damaged, and -1 if none came.
        """
        node, radio = self._node, self.radio
        clock = node.clock
        yield clock.until(from_us - node.timing.listen_us)
        opened_us = clock.now_us()
        radio.listen()
        yield clock.until(start_by_us + node.timing.command_us + _RAMP_US + ofdm.FRAME_START_US, RADIO)
        ended_us = clock.now_us()
        ended = node.board.radio_irq()
        if not ended:
            arriving = radio.arriving()
            if arriving == 1:
                yield clock.until(over_us + FRAME_END_US, RADIO)
                ended_us = clock.now_us()
            ended = arriving == 2 or node.board.radio_irq()
        node.meter.add_listening(since(ended_us, opened_us))
        if ended:
            return self.unload(ended_us)
        radio.stop()
        return -1

    def unload(self, flagged_us: int) -> int:
        self.ended_us = flagged_us - (FRAME_END_US >> 1)
        length = self.radio.unload(self.buffer)
        if length:
            self.level_dbm = self.radio.level_dbm()
        else:
            self._node.counters[messages.BAD_FRAMES] += 1
        return length

    def header(self, length: int) -> "tuple[int, int, int, int, int, int] | None":
        """The unverified header of the frame in the buffer, if it claims to be of this network."""
        header = frames.read_header(self.buffer[:length])
        if header and header[1] == self.signer.network:
            return header
        if length > 0:
            self._node.counters[messages.FOREIGN_FRAMES] += 1
        return None

    def verifies(self, length: int, bound_to: bytes, seen_before: bool = False) -> bool:
        """`seen_before` tells from the frame's counter whether a wrong tag means a replay or a forgery."""
        if self.signer.verifies(self.buffer[:length], bound_to):
            return True
        self._node.counters[messages.REPLAYED_FRAMES if seen_before else messages.FORGED_FRAMES] += 1
        return False

    def put(self, at: int, data: bytes) -> int:
        self.buffer[at : at + len(data)] = data
        return at + len(data)

    def fields(self, start: int, length: int) -> dict[int, bytes]:
        """The optional fields that fill a received frame from `start` to its tag."""
        return frames.read_fields(self.buffer[start : length - frames.TAG_BYTES])
