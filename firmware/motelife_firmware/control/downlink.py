"""What comes down from the sink: the host's downlink messages, and the announcement of the next plan.

A message rides in ACKs to children, and in beacons to anyone else, so the way down costs no wake of its own.
"""

import struct

from motelife_firmware.control.inbox import BY_DOWNLINK
from motelife_protocol.control import messages
from motelife_protocol.link import packets
from motelife_protocol.timing import FIELDS_GARBAGE_BYTES, ROUSED_GAPS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.control.inbox import Inbox
    from motelife_firmware.control.plans import Plans
    from motelife_firmware.control.reports import Reports
    from motelife_firmware.garbage import Garbage
    from motelife_firmware.mac.children import Children
    from motelife_firmware.sync.network_time import NetworkTime

_CAPACITY_BYTES = 2400
_OBJECT_BYTES = 48  # counted for each message besides its own bytes
_MOST_MESSAGES = 18  # even the shortest takes over 100 bytes of heap
_KEEP_SLOTFRAMES = 16
_UNHEARD_SLOTFRAMES = 4  # a shorter life when the next hop is silent, or a dead child's would fill the buffer
_ONE_HOP_BYTES = 5  # a route's length, and its first address


class Message:
    """A downlink message that waits for its next hop. `routed` is its route, then its request."""

    def __init__(self, number: int, routed: bytes) -> None:
        self.number = number
        self.routed = routed
        self.next_hop = messages.hop(routed)
        self.slotframes_left = _KEEP_SLOTFRAMES
        self.beacons_left = 2

    def field(self) -> bytes:
        return packets.field(packets.DOWNLINK, bytes((self.number,)) + self.routed)


class Downlink:
    def __init__(
        self,
        time: "NetworkTime",
        plans: "Plans",
        children: "Children",
        inbox: "Inbox",
        reports: "Reports",
        garbage: "Garbage",
        address: int,
    ) -> None:
        self._time, self._inbox, self._reports, self._garbage, self._address = time, inbox, reports, garbage, address
        self.plans, self.children = plans, children
        self.messages: list[Message] = []
        self.roused_slotframes = self._number = 0

    def rouse(self) -> None:
        """Send every regular beacon for a while, even as a leaf: a survey or a joining node may be listening."""
        time = self._time
        if time.slotframe_ms:
            self.roused_slotframes = 1000 * ROUSED_GAPS * time.beacon_gap_s // time.slotframe_ms + 1

    def take(self, fields: dict[int, bytes]) -> bytes:
        """Act on the fields of an ACK or a beacon. Returns the receipt for its message, if that was ours to take."""
        switch, message = fields.get(packets.SWITCH, b""), fields.get(packets.DOWNLINK)
        self._garbage.made_bytes += FIELDS_GARBAGE_BYTES
        if len(switch) == 6 and self._time.state == packets.SYNCHRONISED:
            epoch, slotframe = struct.unpack(packets.SWITCH_BODY, switch)
            if epoch > self.plans.epoch:
                self.plans.expect(epoch, slotframe)
        if not message:
            return b""
        routed = message[1:]
        self._garbage.made_bytes += 8 * len(message)
        if not messages.is_downlink_message(routed) or messages.hop(routed) != self._address:
            return b""
        self.rouse()
        if routed[0] == 1:
            taken = self._inbox.put(routed[_ONE_HOP_BYTES:], self._reports.send, BY_DOWNLINK)
        else:
            taken = self.put(bytes((routed[0] - 1,)) + routed[_ONE_HOP_BYTES:])
        return packets.field(packets.RECEIPT, message[:1]) if taken else b""

    def put(self, routed: bytes) -> bool:
        """Hold a message for its next hop. False if there is no room."""
        held = 0
        for message in self.messages:
            if message.routed == routed:
                return True
            held += len(message.routed) + _OBJECT_BYTES
        if held + len(routed) > _CAPACITY_BYTES or len(self.messages) >= _MOST_MESSAGES:
            return False
        self._number, self._garbage.held_bytes = (self._number + 1) & 255, held + len(routed)
        self.messages.append(Message(self._number, routed))
        return True

    def first_for(self, address: int) -> "Message | None":
        for message in self.messages:
            if message.next_hop == address:
                self._garbage.made_bytes += 5 * len(message.routed)  # it is about to be copied into a packet
                return message
        return None

    def for_beacon(self) -> "Message | None":
        """The first message for a neighbour that no ACK would reach."""
        for message in self.messages:
            if message.routed[0] == 1 and not self.children.is_heard(message.next_hop):
                return message
        return None

    def confirm(self, address: int, number: int) -> None:
        message = self.first_for(address)
        if message and message.number == number:
            self.messages.remove(message)

    def sent_in_beacon(self, message: Message, was_taken: bool, is_regular: bool) -> None:
        """Retry the message, or poll for its reply. Only regular beacons count as tries: a searcher hears no others."""
        self.messages.remove(message)
        message.beacons_left -= is_regular
        if not was_taken and message.beacons_left:
            self.messages.append(message)
        elif was_taken and message.routed[_ONE_HOP_BYTES:] != messages.POLL and not self.first_for(message.next_hop):
            self.messages.insert(0, Message(0, message.routed[:_ONE_HOP_BYTES] + messages.POLL))

    def expire(self) -> int:
        """Call once a slotframe. Returns how many messages were given up. Those in beacons count beacons instead."""
        count = len(self.messages)
        self.roused_slotframes -= self.roused_slotframes > 0
        for message in self.messages:
            if self.children.is_heard(message.next_hop):
                message.slotframes_left -= 1
            elif message.routed[0] > 1:
                message.slotframes_left -= _KEEP_SLOTFRAMES // _UNHEARD_SLOTFRAMES
        self.messages = [message for message in self.messages if message.slotframes_left > 0]
        return count - len(self.messages)
