"""Ways to tamper with frames on an emulated site's air."""

import random

from motelife_protocol.link import packets
from motelife_protocol.link.auth import Signer


def alter(frame, earlier, chance):
    data = bytearray(frame.data)
    data[chance.randrange(packets.SHORT_HEADER_BYTES, len(data))] ^= 1 << chance.randrange(8)
    return bytes(data)


def sign_with_another_key(frame, earlier, chance):
    signer = Signer(bytes(32), len(frame.data))
    signer.packet[:] = alter(frame, earlier, chance)
    signer.sign(len(frame.data) - packets.TAG_BYTES)
    return bytes(signer.packet)


def replay(frame, earlier, chance):
    return chance.choice(earlier)


def meddle(site, forge, kinds, share, seed=3):
    """Swaps frames on the air for forgeries with a sound checksum. Returns the list of those swapped."""
    chance, recorded, swapped = random.Random(seed), {}, []

    def swap(frame):
        kind = frame.data[0]
        earlier = recorded.setdefault((frame.sender, kind), [])
        genuine = frame.data
        if earlier and kind in kinds and chance.random() < share():
            frame.data = forge(frame, earlier, chance)
            swapped.append(frame)
        else:
            earlier.append(genuine)

    site.medium.observers.append(swap)
    return swapped
