"""Serves commands and updates. The protocol's control/user_code.py says why none can take effect twice."""

from struct import pack, unpack_from

from motelife_firmware.control.store import BANK, read_plain, write_plain
from motelife_firmware.ticks import since
from motelife_firmware.user_code.banks import import_driver, survey
from motelife_firmware.user_code.trial import as_user, end_trial, judge, start_trial, text_of
from motelife_protocol.control import messages, user_code
from motelife_protocol.link.packets import SYNCHRONISED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.parts import Parts


def outcome(parts: "Parts", kind: int, arguments: bytes) -> tuple[int, bytes]:
    """The node's upkeep passes no arguments, and only wants the trial judged."""
    judge(parts)
    inbox, spare_bank = parts.inbox, 1 + (parts.config.bank == 1)
    if kind == messages.TICKET:
        return messages.OK, _ticket(parts, spare_bank)
    if len(arguments) < (user_code.COMMAND_BYTES if kind == messages.COMMAND else user_code.PIECE_HEADER_BYTES):
        return messages.MALFORMED, b""
    if kind == messages.COMMAND and inbox.last_command.startswith(arguments[: user_code.COMMAND_BYTES]):
        return messages.OK, inbox.last_command[user_code.COMMAND_BYTES :]
    if unpack_from(user_code.TURN_BODY, arguments) != (parts.boots, inbox.turn):
        return messages.STALE, b""
    if kind == messages.COMMAND:
        return _run_command(parts, arguments)
    if kind == messages.CODE_PIECE:
        return _add_piece(parts, spare_bank, arguments)
    return _install(parts, spare_bank, arguments[user_code.TURN_BYTES :])


def _ticket(parts: "Parts", spare_bank: int) -> bytes:
    config, counters = parts.config, parts.counters
    state = user_code.WORKS
    if counters[messages.SENSOR_SET_ASIDE]:
        state = user_code.SET_ASIDE
    elif config.is_on_trial and not (config.trial_credit and parts.time.state == SYNCHRONISED):
        state = user_code.UNTRIED
    held_bytes, digest = survey(parts.board, spare_bank)
    return pack(
        user_code.TICKET_BODY, parts.boots, parts.inbox.turn, parts.clock.read(), counters[messages.CODE],
        counters[messages.CODE_FAULT], state, parts.board.bank_bytes, held_bytes, digest,
    ) + config.code_error  # fmt: skip


def _run_command(parts: "Parts", arguments: bytes) -> tuple[int, bytes]:
    inbox, header = parts.inbox, arguments[: user_code.COMMAND_BYTES]
    if since(parts.clock.read(), unpack_from("<I", header, user_code.TURN_BYTES)[0]) > 0:
        return messages.EXPIRED, b""
    try:
        command = getattr(as_user(parts, import_driver, parts), "command", None)
    except Exception as error:
        return messages.REFUSED, b"its code cannot be imported: " + text_of(error)
    if not command:
        return messages.REFUSED, b"its reading module has no command(data)"
    inbox.last_command = header + bytes((user_code.FAILED,)) + b"MemoryError()"  # in case this function never ends
    inbox.turn = inbox.turn + 1 & 0xFFFF
    try:
        value = as_user(parts, command, arguments[user_code.COMMAND_BYTES :])
        if value is None:
            reply = bytes((user_code.RETURNED_NONE,))
        elif isinstance(value, (bytes, bytearray)) and len(value) <= user_code.MAX_REPLY_BYTES:
            reply = bytes((user_code.RETURNED_BYTES,)) + value
        else:
            raise ValueError("it must return None or up to %d bytes" % user_code.MAX_REPLY_BYTES)
    except Exception as error:
        reply = bytes((user_code.FAILED,)) + text_of(error)
    parts.garbage.collect()  # so that this, which lasts, lies among the short-lived objects and cuts no job's hole
    inbox.last_command = header + reply
    return messages.OK, reply


def _add_piece(parts: "Parts", bank: int, arguments: bytes) -> tuple[int, bytes]:
    """Pieces count only in their order. The host learns from the next ticket how far they got."""
    board, offset = parts.board, unpack_from("<H", arguments, user_code.TURN_BYTES)[0]
    if not offset or len(read_plain(board, BANK, bank, offset - 1, 2)) == 1:
        if parts.config.is_on_trial:  # the spare bank may hold the code to go back to
            end_trial(parts)
        write_plain(board, BANK, bank, arguments[user_code.PIECE_HEADER_BYTES :], offset > 0)
    return messages.PARTIAL, b""


def _install(parts: "Parts", bank: int, tag: bytes) -> tuple[int, bytes]:
    digest = survey(parts.board, bank)[1]
    due = parts.air.signer.tag_of_code(parts.config.address, parts.boots, parts.inbox.turn, digest)
    differences = sum([ours ^ theirs for ours, theirs in zip(due, tag)])  # no early exit, so timing tells nothing
    if differences or len(tag) != user_code.TAG_BYTES:
        return messages.REFUSED, b"the update does not verify under its key"
    start_trial(parts, bank, user_code.version_of(digest))
    parts.inbox.turn = parts.inbox.turn + 1 & 0xFFFF
    parts.sampler.hurry(parts.clock.read())  # the next reading imports the code, once this job has left the heap
    judge(parts)
    return messages.OK, b""
