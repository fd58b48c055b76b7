"""The firmware's deadlines in plain words, and what to tell the user whose board keeps missing one."""

from collections.abc import Mapping

# By the name of the counter that counts its misses.
DEADLINES = {
    "late_slot_start": "waking for a slot",
    "late_first_packet": "having a slot's first packet ready",
    "late_ack": "sending an ACK at its planned moment",
    "late_ack_listen": "listening in time for an ACK",
    "late_beacon": "sending a beacon on time",
    "late_reply": "replying to a beacon on time",
}

_NOTABLE_SHARE = 0.01  # of a node's slots
_LEAST_MISSES = 3  # a boot or a flash write can cost a slot or two on any board


def too_slow(counters: Mapping[str, Mapping[str, int]], slots: Mapping[str, float]) -> list[str]:
    """Groups the slow nodes by the deadline that each misses most, and names each group's worst in a message.

    Both arguments are by node: its counters, and about how many slots it had while it counted them.
    """
    slow_nodes: dict[str, list[str]] = {}
    for name, own in counters.items():
        misses = {counter: own.get(counter, 0) for counter in DEADLINES}
        if sum(misses.values()) >= max(_LEAST_MISSES, _NOTABLE_SHARE * slots[name]):
            slow_nodes.setdefault(max(misses, key=misses.__getitem__), []).append(name)
    sentences = []
    for counter, names in slow_nodes.items():
        worst = max((counters[name][counter], name) for name in names)[1]
        others = len(names) - 1
        also = f", and {others:,} more {'node misses' if others == 1 else 'nodes miss'} it too" if others else ""
        sentences.append(
            f"The board of node {worst} is too slow for the plan: it has missed the deadline for {DEADLINES[counter]} "
            f"{counters[worst][counter]:,} times ({counter}){also}. Measure the board with `motelife selftest` and "
            "plan with its profile, or plan with a lower board.cpu_speed."
        )
    return sentences
