"""`--mqtt-commands`: commands wait here between the broker's thread and the one that holds the port."""

import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import NamedTuple

from motelife.errors import MotelifeError
from motelife.fleet.gateway.sink import Gateway
from motelife.fleet.monitor.follow import Monitor
from motelife.fleet.monitor.health import Event, iso_time
from motelife.fleet.outputs.mqtt.topics import node_of
from motelife.fleet.remote.commands import Command, run_commands
from motelife.fleet.serial.wiring import NodeError, keep_turn, turn_is_wanted

MOST_WAITING = 100
LONGEST_WAIT_S = 600  # before it is sent. Then the command's own expiry takes over, which counts that wait too.


class _Waiting(NamedTuple):
    node: str
    data: bytes
    since_s: float


class _Stopped(Exception):
    pass


class CommandQueue:
    """Every command that is offered gets one `reply` event. The queue is in memory, so none outlives a restart."""

    def __init__(self) -> None:
        self.on_reply: Callable[[Event], None] = lambda event: None
        self._waiting: list[_Waiting] = []
        self._lock = threading.Lock()
        self._is_closed = False

    def offer(self, topic: str, payload: bytes, is_retained: bool) -> None:
        if is_retained and not payload:  # that is how a retained message is removed
            return
        node, data = node_of(topic), b""
        with suppress(ValueError):
            data = bytes.fromhex(payload.decode())
        with self._lock:
            if is_retained:
                problem = "a retained command is never run. Publish it without the retain flag."
            elif not data:
                problem = "a command is one or more bytes in hex, such as 01ff."
            elif self._is_closed:
                problem = "the gateway is stopping. The command has not run."
            elif len(self._waiting) >= MOST_WAITING:
                problem = f"{MOST_WAITING} commands are waiting already. This one has not run."
            else:
                self._waiting.append(_Waiting(node, data, time.time()))
                return
        self._reply(node, data, NodeError(problem))

    def expire(self) -> None:
        """Call it often, as the port may be lost or busy for hours."""
        self._refuse(f"it could not be sent within {LONGEST_WAIT_S} s.", lambda each: _waited_s(each) > LONGEST_WAIT_S)

    def close(self) -> None:
        self._is_closed = True
        self._refuse("the gateway is stopping.")

    def send(self, monitor: Monitor, most: int | None) -> None:
        """Returns when no command is under way, which can take minutes. Readings are passed on meanwhile."""
        gateway = monitor.gateway
        if not self._waiting or not gateway or monitor.count == most or monitor.is_stopping:
            return

        def meanwhile() -> None:
            monitor.pass_on(most)
            keep_turn(gateway.host.wiring, gateway.port.name)
            if monitor.count == most or monitor.is_stopping:
                raise _Stopped

        gateway.meanwhile = meanwhile
        try:
            run_commands(
                gateway,
                lambda busy: self._next(gateway, busy),
                lambda command, outcome: self._reply(command.node, command.data, outcome),
            )
        except _Stopped:
            pass
        except MotelifeError as error:  # if the port or the disk is at fault, the monitor's next step finds that too
            self._refuse(f"the sink cannot be used: {error}")
        finally:
            gateway.meanwhile = lambda: None

    def _next(self, gateway: Gateway, busy: Collection[str]) -> list[Command]:
        """Each free node's oldest. None while another program wants the port, or it might never get its turn."""
        if not self._waiting or turn_is_wanted(gateway.host.wiring, gateway.port.name):
            return []
        self.expire()
        chosen: dict[str, _Waiting] = {}
        with self._lock:
            for each in self._waiting:
                if each.node not in busy:
                    chosen.setdefault(each.node, each)
            for each in chosen.values():
                self._waiting.remove(each)
        return [Command(each.node, each.data, _waited_s(each)) for each in chosen.values()]

    def _refuse(self, cause: str, applies: Callable[[_Waiting], bool] = lambda each: True) -> None:
        with self._lock:
            refused = [each for each in self._waiting if applies(each)]
            for each in refused:
                self._waiting.remove(each)
        for each in refused:
            self._reply(each.node, each.data, NodeError(f"{cause} The command has not run."))

    def _reply(self, node: str, data: bytes, outcome: bytes | NodeError | None) -> None:
        event = {"event": "reply", "time": iso_time(time.time()), "node": node, "command": data.hex() or None}
        reply = outcome.hex() if isinstance(outcome, bytes) else None
        self.on_reply(event | {"reply": reply, "error": str(outcome) if isinstance(outcome, NodeError) else None})


def _waited_s(command: _Waiting) -> float:
    """By the date, which runs on while the host sleeps. If that is set, a command errs towards expiring."""
    return abs(time.time() - command.since_s)
