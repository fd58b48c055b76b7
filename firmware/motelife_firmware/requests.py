"""What the host asks of a node. Requests wait for a gap between slots, as some of them write to flash."""

import struct

from motelife_protocol import frames, messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from motelife_firmware.node import Node

GAP_US = 30_000
_MAX_WAITING = 6


def status(node: "Node") -> bytes:
    plans, schedule, time = node.plans, node.plans.schedule, node.time
    state = messages.RUNNING if time.confirmed else messages.SEARCHING if schedule else messages.IDLE
    # Of several parents that answer, the one whose link has faded most, and otherwise the busiest.
    links = [
        (-link.misses, max(link.margin.boost_db, link.answer_margin.boost_db), link.share, peer, link.level_dbm)
        for peer, link in node.uplinks.links.items()
    ]
    _, faded_db, _, parent, level_dbm = max(links) if links else (0, 0, 0, 0, 0)
    numbers = [state, node.boots, plans.epoch, plans.staged_epoch, plans.committed_epoch]
    numbers += [schedule.depth, time.frame, schedule.frame_us // 1000] if schedule else [0, 0, 0]
    numbers += [parent, max(0, -level_dbm), faded_db, node.backlog.count]
    numbers.append(max(0, schedule.queue_bytes - node.backlog.capacity) if schedule else 0)
    node.count_time(0)
    numbers += node.meter.gauges() + [node.board.battery_mv()] + node.counters + [2] + [0] * 7
    return (schedule.plan_id if schedule else bytes(8)) + messages.pack_numbers(numbers)


class Requests:
    def __init__(self, node: "Node") -> None:
        self._node = node
        self.waiting: list[tuple[bytes, Callable[[bytes], None], bool, bool]] = []

    def take(self, request: bytes, send: "Callable[[bytes], None]", by_serial: bool, direct: bool = False) -> bool:
        """False if too many are waiting; the host asks again."""
        if request == messages.POLL or any(request == waiting[0] for waiting in self.waiting):
            return True
        if len(self.waiting) >= _MAX_WAITING:
            return False
        self.waiting.append((request, send, by_serial, direct))
        return True

    def serve_one(self) -> None:
        request, send, by_serial, direct = self.waiting.pop(0)

        def answer(result: int, data: bytes) -> None:
            # In a running network, only a schedule's last piece is worth an answer that many nodes must carry.
            if by_serial or direct or result != messages.PARTIAL:
                send(bytes((messages.ANSWER | request[0], request[1], result)) + data)

        if request[0] == messages.SURVEY:
            self._node.commissioning().serve(request[2:], answer)
            return
        try:
            answer(*self._serve(request[0], request[2:], by_serial))
        except OSError:
            answer(messages.REFUSED, b"its file system failed")
        except MemoryError:
            answer(messages.REFUSED, b"it is out of memory")

    def _serve(self, kind: int, arguments: bytes, by_serial: bool) -> tuple[int, bytes]:
        node = self._node
        if kind == messages.STAGE:
            return node.plans.stage(arguments)
        if not by_serial:
            return (messages.OK, status(node)) if kind == messages.STATUS else (messages.UNKNOWN, b"")
        if kind == messages.STATUS:
            return messages.OK, node.air.signer.fingerprint + status(node) + node.config.name.encode()
        if kind == messages.CLOCK:
            return messages.OK, struct.pack(messages.CLOCK_BODY, node.boots, node.clock.now_ms())
        if kind == messages.POST:
            return self._post(arguments), b""
        if kind == messages.COMMIT:
            return self._commit(arguments)
        if kind == messages.READ_SCHEDULE:
            data = node.plans.schedule.data if node.plans.schedule else b""
            offset = int.from_bytes(arguments[:2], "little")
            return messages.OK, data[offset : offset + messages.PIECE_BYTES]
        if kind == messages.READ_NOTE or kind == messages.WRITE_NOTE:
            return self._note(kind, arguments)
        return messages.UNKNOWN, b""

    def _note(self, kind: int, arguments: bytes) -> tuple[int, bytes]:
        board = self._node.board
        if len(arguments) < 5:
            return messages.MALFORMED, b""
        note, offset = struct.unpack_from(messages.NOTE_BODY, arguments)
        if note >= messages.NOTES or offset > messages.MAX_NOTE_BYTES:
            return messages.MALFORMED, b""
        name = "note.%d" % note
        if kind == messages.READ_NOTE:
            return messages.OK, board.read_file(name, offset, messages.PIECE_BYTES)
        if not offset or not board.read_file(name, offset, 1):  # otherwise this is a repeat
            board.write_file(name, arguments[5:], offset > 0)
        return messages.OK, b""

    def _post(self, mail: bytes) -> int:
        node = self._node
        if not messages.is_mail(mail) or len(mail) > frames.MAX_MAIL_BYTES:
            return messages.MALFORMED
        taken = node.mailbox.put(mail) if node.plans.schedule else node.commissioning().post(mail)
        return messages.OK if taken else messages.BUSY

    def _commit(self, arguments: bytes) -> tuple[int, bytes]:
        node = self._node
        plans = node.plans
        if len(arguments) != 6:
            return messages.MALFORMED, b""
        epoch, frame = struct.unpack(messages.COMMIT_BODY, arguments)
        if not epoch or not plans.commit(epoch):
            return messages.REFUSED, b"it has not staged that plan"
        if epoch > max(plans.epoch, plans.next_epoch):
            node.switch_at(epoch, frame + node.time.frame if node.is_sink and frame else frame)
        return messages.OK, struct.pack("<I", plans.switch_frame if plans.next_epoch else 0)
