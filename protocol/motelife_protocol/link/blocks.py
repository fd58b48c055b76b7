"""Blocks: how readings and reports lie in queues and travel on the air.

A block holds consecutive readings of one origin, all of one size. The origin packs it, and relays only copy it. It can
be cut in two between any readings, by repeating its header.

A stamp is a time on the clock of the node that holds the block, so nodes need no common clock. Each parent shifts the
stamps that it receives to its own.
"""

HEADER = "<BBIIIH"  # each record's size, their count, the stamp, the first one's sequence number, origin, boots
HEADER_BYTES = 16
HEAD = "<BBII"  # as far as the sequence number: all that a relay reads
COUNT_AT = 1
STAMP_AT = 2
MAX_RECORDS = 255

# Each record is its time after the block's stamp, then its payload.
OFFSET_BYTES = 2
MAX_OFFSET = 0xFFFF
STAMP_SHIFT = 2  # stamps and offsets count 4 ms, and stamps wrap at 2^30: a block spans 262 s, and may be 24 days old

# A packet holds this much besides a record's payload: its header and tag, a receipt and a boost, and the block's own.
AROUND_PAYLOAD_BYTES = 49

URGENT = 3 << 28  # a report with at least this sequence number is one that the host waits for
