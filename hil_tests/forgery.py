"""Ways to tamper with frames on an emulated site's air."""

import random

from motelife_protocol.link import frames


def alter(frame, earlier, chance):
    data = bytearray(frame.data)
    data[chance.randrange(frames.HEADER_BYTES, len(data))] ^= 1 << chance.randrange(8)
    return bytes(data)


def sign_with_another_key(frame, earlier, chance):
    data = bytearray(alter(frame, earlier, chance))
    frames.Signer(bytes(32)).sign(memoryview(data), frames.NO_CONTEXT)
    return bytes(data)


def replay(frame, earlier, chance):
    return chance.choice(earlier)


def meddle(site, forge, kinds, share, seed=3):
    """Swaps frames on the air for forgeries with a sound checksum. Returns the list of those swapped."""
    chance, recorded, swapped = random.Random(seed), {}, []

    def swap(frame):
        kind = frame.data[0] & 15
        earlier = recorded.setdefault((frame.sender, kind), [])
        genuine = frame.data
        if earlier and kind in kinds and chance.random() < share():
            frame.data = forge(frame, earlier, chance)
            swapped.append(frame)
        else:
            earlier.append(genuine)

    site.medium.observers.append(swap)
    return swapped
