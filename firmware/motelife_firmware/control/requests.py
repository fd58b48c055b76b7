"""Passes each of the host's requests to the job that serves it, so that no request needs the code for all of them."""

from motelife_firmware.control.inbox import BY_DOWNLINK, BY_SERIAL
from motelife_protocol.control import messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from motelife_firmware.control.status import Status
    from motelife_firmware.jobs import Jobs


def serve_request(request: bytes, send: "Callable[[bytes], None]", way: int, jobs: "Jobs", status: "Status") -> None:
    """If it is one for the deployment's job, that must be loaded."""
    kind, arguments = request[0], request[2:]

    def reply(result: int, data: bytes) -> None:
        # In a running network, only a last piece is worth a reply that many nodes must carry.
        if way != BY_DOWNLINK or result != messages.PARTIAL:
            send(bytes((messages.REPLY_FLAG | kind, request[1], result)) + data)

    try:
        if kind == messages.SURVEY:
            jobs.load_survey().serve(arguments, reply, jobs.load_sounder)
        elif jobs.deployment and is_for_deployment(kind, way):
            reply(*jobs.deployment.outcome(kind, arguments))
        elif way == BY_SERIAL:
            reply(*jobs.load_console().outcome(kind, arguments, jobs.load_sounder))
        elif kind == messages.STATUS:
            reply(messages.OK, status.packed(True))
        elif messages.TICKET <= kind <= messages.INSTALL:
            reply(*jobs.serve_user_code(kind, arguments))
        else:
            reply(messages.UNKNOWN, b"")
    except OSError:
        reply(messages.REFUSED, b"its file system failed")
    except MemoryError:
        if jobs.outage:  # the host repeats a request that gets no reply, and then there is room
            jobs.set_outage_aside()
        elif jobs.make_way():  # every request is safe to repeat
            serve_request(request, send, way, jobs, status)
        else:
            reply(messages.REFUSED, b"it is out of memory, which a restart may cure")


def is_for_deployment(kind: int, way: int) -> bool:
    return kind == messages.STAGE or (way == BY_SERIAL and messages.COMMIT <= kind <= messages.WRITE_NOTE)
