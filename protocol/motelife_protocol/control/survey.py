"""The arguments and replies of SURVEY requests, and the packets that nodes exchange while no plan is running.

A token names one survey. A node keeps a table of the levels at which it has heard others, and empties it on meeting a
new token.
"""

REQUEST = "<BIH"  # the step, the token, and a number whose meaning the step gives

GREET = 1  # -> the node's id. From now on it lets others have the turns that follow a probe.
SOUND = 2  # send probes until this many have gone -> ROWs of the nodes that called back, the loudest first
LISTEN = 3  # in a running network: note the level of beacons for this many seconds
READ = 4  # -> TABLE and ROWs, from this row on
CHANNELS = 5  # -> FLASHED, and a byte for each channel that the node may use, if there are several
SOUND_AWAY = 6  # as SOUND on another channel, which is the number's high byte. No one calls back.

PROBE_BODY = "<IB"  # the token, and whether this is a probe or a call from a node that has not been greeted
AWAY = 128  # in place of that flag, plus a channel: the probe itself follows there,
AWAY_GAP_US = 40_000  # this long after this packet's end, which leaves its listeners time for a collection
TURNS = 12  # after each probe
PROBE_TURNS = TURNS + 2  # from one probe to the next
PROBE_BYTES = 24  # or those of a call, with header and tag
CALL_EVERY = 4  # probes
MAX_LISTEN_S = 14_400

FLASHED = "<HBI"  # the band in MHz, the radio's mode, and the duty cycle in millionths
TABLE = "<bBH"  # the power of this node's probes or beacons in quarters of a dBm, its channel, and its number of rows
ROW = "<IBh"  # an address, packets heard, and their mean level in tenths of a dBm
ROW_BYTES = 7
ROWS_PER_REPLY = 20  # or fewer, where a packet holds no more
MAX_ROWS = 128  # a crowded node keeps its loudest neighbours

RELAY_PAUSE_MS = 4  # lets the node that was just heard get back to listening
UPWARD = 128  # a DIRECT packet's first byte is its receiver's place on the route, with this set on the way back

_LEAST_TURN_MS = 14
_NOTING_MS = 8


def turn_ms(probe_us: int) -> int:
    """For a call of this airtime, an eighth more for late interrupts and uneven clocks, and the prober's noting it."""
    return max(_LEAST_TURN_MS, 9 * probe_us // 8000 + _NOTING_MS)
