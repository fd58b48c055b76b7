"""Ways to tamper with packets on an emulated site's air."""

import random

from motelife_protocol.link import packets
from motelife_protocol.link.auth import Signer


def alter(packet, earlier, chance):
    data = bytearray(packet.data)
    data[chance.randrange(packets.SHORT_HEADER_BYTES, len(data))] ^= 1 << chance.randrange(8)
    return bytes(data)


def sign_with_another_key(packet, earlier, chance):
    signer = Signer(bytes(32), len(packet.data))
    signer.packet[:] = alter(packet, earlier, chance)
    signer.sign(len(packet.data) - packets.TAG_BYTES)
    return bytes(signer.packet)


def replay(packet, earlier, chance):
    return chance.choice(earlier)


def meddle(site, forge, kinds, share, seed=3):
    """Swaps packets on the air for forgeries with a sound checksum. Returns the list of those swapped."""
    chance, recorded, swapped = random.Random(seed), {}, []

    def swap(packet):
        kind = packet.data[0]
        earlier = recorded.setdefault((packet.sender, kind), [])
        genuine = packet.data
        if earlier and kind in kinds and chance.random() < share():
            packet.data = forge(packet, earlier, chance)
            swapped.append(packet)
        else:
            earlier.append(genuine)

    site.medium.observers.append(swap)
    return swapped
