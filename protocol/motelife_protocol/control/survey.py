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
TURN_MS = 14  # longer than a call at the slowest rate, and than the prober takes to note it
PROBE_MS = (TURNS + 2) * TURN_MS
CALL_EVERY = 4  # probes
MAX_LISTEN_S = 1800

FLASHED = "<HBI"  # the band in MHz, the radio's mode, and the duty cycle in millionths
TABLE = "<bBH"  # the power of this node's probes or beacons in quarters of a dBm, its channel, and its number of rows
ROW = "<IBh"  # an address, packets heard, and their mean level in tenths of a dBm
ROWS_PER_REPLY = 20
MAX_ROWS = 128  # a crowded node keeps its loudest neighbours

RELAY_PAUSE_MS = 4  # lets the node that was just heard get back to listening
UPWARD = 128  # a DIRECT packet's first byte is its receiver's place on the route, with this set on the way back
