"""What lost packets make the firmware do in a mean slot, by the rules of mac/tx_slot.py and mac/rx_slot.py.

Each packet fades by itself. An exchange that announces another is repeated until an ACK comes. After a slot's last
packet the parent sleeps, whether or not its ACK arrives. docs/losses.md has the derivation.
"""

from typing import NamedTuple

import numpy as np

from motelife.planning.real.network.arrays import Floats
from motelife.planning.real.network.traffic import Bursts
from motelife_protocol.timing import MAX_FAILURES

CALM_SLOTFRAMES = 12  # the firmware unloads its outage job after so many without trouble


class Mishaps(NamedTuple):
    """Mean counts for one slot."""

    lost_earlier: Floats  # data packets that announce another, and are lost
    repeated_earlier: Floats  # those that arrive again, since their ACK was lost
    lost_last: Floats  # the slot's last data packets that are lost
    unheard: Floats  # those that go to a parent that is asleep again
    calls: Floats  # empty packets that open a slot, to ask what became of the previous slot's last packet
    in_vain: Floats  # the time for which the parent waits for a child that has given up, in tries
    outage_loads: Floats  # the child loads its outage job
    outage_runs: Floats
    # Of all those, the packets that are boosted blindly.
    fourth_tries: Floats
    unheard_fourth_tries: Floats
    blind_calls: Floats


class Chances(NamedTuple):
    """That a packet is lost."""

    data: Floats
    ack: Floats
    fourth_data: Floats  # on a fourth try in a row
    fourth_ack: Floats
    call: Floats
    silence: Floats  # an ACK, so that the child does not even hear its header


def mishaps(bursts: Bursts, chances: Chances, room: Floats) -> Mishaps:
    """`room` is the window's length, in tries of a mean packet."""
    lost, ack_lost, silence = chances.data, chances.ack, np.minimum(chances.silence, chances.ack)
    failure = _either(lost, ack_lost)

    earlier = bursts.exchanges - 1
    earlier_tries = earlier / (1 - failure)
    earlier_fourth = earlier * _thrice(failure)
    earlier_given_up = earlier_fourth * _either(chances.fourth_data, chances.fourth_ack)

    # The last packet gets the whole tries that the window still holds. A child that hears a damaged ACK knows that its
    # parent sleeps, and stops. One that hears nothing cannot know, and uses up its tries.
    left = room - earlier_tries
    tries = np.minimum(np.maximum(left - 0.5, 1), MAX_FAILURES)
    has_fourth = np.maximum(tries - (MAX_FAILURES - 1), 0)
    last_tries, all_lost, lost_thrice = 1 / (1 - lost), lost**tries, _thrice(lost)
    unheard, unheard_fourth = silence * (tries - (1 - all_lost) * last_tries), has_fourth * silence * (1 - lost_thrice)
    given_up = all_lost - has_fourth * lost_thrice * (lost - chances.fourth_data)
    fourth = earlier_fourth + has_fourth * lost_thrice
    # A child that gives up leaves its parent listening to the window's end.
    in_vain = given_up * np.maximum(left - tries, 0)
    in_vain = in_vain + earlier_given_up * np.maximum((room + left + 1) / 2 - MAX_FAILURES, 0)

    # After a slot that ends without an ACK, the next opens with a call. That is an exchange more, if there are records.
    has_records = 1 - np.maximum(1 - bursts.records, 0) ** 2
    call_tries, in_silence = has_records / (1 - _either(chances.call, ack_lost)), _either(given_up, silence)
    calls = call_tries * (_either(given_up, ack_lost) + earlier_given_up)
    blind_calls = call_tries * (has_fourth * in_silence + earlier_given_up)

    # A damaged ACK that leaves a slot without progress loads the outage job.
    trouble = np.maximum(1 - earlier, 0) * (ack_lost - silence)
    is_unloaded = (1 - trouble) ** CALM_SLOTFRAMES

    return Mishaps(
        lost_earlier=earlier_tries * lost,
        repeated_earlier=earlier_tries * (1 - lost) - earlier,
        lost_last=last_tries - 1,
        unheard=unheard,
        calls=calls,
        in_vain=in_vain,
        outage_loads=trouble * is_unloaded,
        outage_runs=1 - is_unloaded,
        fourth_tries=fourth,
        unheard_fourth_tries=unheard_fourth,
        blind_calls=blind_calls,
    )


def _thrice(chance: Floats) -> Floats:
    """The chance of three in a row, which leaves one of the MAX_FAILURES."""
    return chance * chance * chance


def _either(one: Floats, other: Floats) -> Floats:
    """The chance of at least one of two independent events."""
    return one + other - one * other
