"""The queue against a plain model of it."""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule
from motelife_firmware.backlog import Backlog, Claim

from motelife_protocol.control import records

LINKS = st.integers(0, 1)


class Queue(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.backlog, self.claims = Backlog(300), [Claim(2), Claim(3)]
        self.queued, self.claimed, self.seq = {}, [[], []], 0

    @rule(origin=st.integers(1, 2), payload=st.sampled_from([b"", b"abc", b"\xff" * 40]), is_report=st.booleans())
    def add(self, origin, payload, is_report):
        self.seq = self.seq % records.REPORT + 1 + is_report * records.REPORT
        fits = self.backlog.used + records.QUEUED_BYTES + len(payload) <= self.backlog.capacity
        assert self.backlog.add(origin, 1, self.seq, self.seq % 1000, payload) == fits
        if fits:
            self.queued[self.seq] = origin, payload

    @rule(link=LINKS, most=st.integers(0, 6), room=st.integers(0, 200))
    def send(self, link, most, room):
        out = memoryview(bytearray(room))
        length, count = self.backlog.pack(self.claims[link], out, 100_000, most, room, 0)
        sent = []
        for origin, _, seq, age_ms, start, size in records.unpack(out[:length]):
            assert (origin, bytes(out[start : start + size])) == self.queued[seq]
            assert age_ms == 100_000 - seq % 1000
            sent.append(seq)
        assert len(sent) == count <= most
        # The receiver tells repeats by counting, so what was sent before must come first, in the same order.
        assert sent[: len(self.claimed[link])] == self.claimed[link][:count]
        assert not set(sent) & set(self.claimed[1 - link])
        self.claimed[link] = max(sent, self.claimed[link], key=len)

    @rule(link=LINKS, count=st.integers(0, 6))
    def acknowledge(self, link, count):
        taken, self.claimed[link] = self.claimed[link][:count], self.claimed[link][count:]
        self.backlog.remove(self.claims[link], len(taken))
        for seq in taken:
            del self.queued[seq]

    @rule(link=LINKS)
    def release(self, link):
        self.backlog.release(self.claims[link])
        self.claimed[link] = []

    @rule(capacity=st.integers(50, 500))
    def resize(self, capacity):
        self.backlog.resize(capacity)

    @invariant()
    def counts_agree(self):
        assert self.backlog.count == len(self.queued)
        assert self.backlog.used == sum(records.QUEUED_BYTES + len(payload) for _, payload in self.queued.values())
        assert [claim.count for claim in self.claims] == [len(claimed) for claimed in self.claimed]


TestQueue = Queue.TestCase
TestQueue.settings = settings(max_examples=60, stateful_step_count=60, derandomize=True, deadline=None, database=None)
