"""A node's status: its parser, and the procedures that ask for it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from motelife.fleet.serial.conversation import Procedure, Request, ask
from motelife.fleet.serial.wiring import NodeError
from motelife_protocol.control import messages, user_code

SILENCE_HINT = (
    "A node with old firmware cannot hear a reflashed one, nor can one that has another radio or mode. "
    "If that may be why, run `motelife flash` on it."
)
SENSOR_FAULTS = {messages.READ_RAISES: "raises", messages.READ_HANGS: "hangs"}  # for which a node sets read() aside
# For which it goes back to its old code: the word in JSON, and what the new code did.
CODE_FAULTS = {
    user_code.FAULT_IMPORT: ("import", "failed to import"),
    user_code.FAULT_RAISES: ("raises", "failed in read()"),
    user_code.FAULT_HANGS: ("hangs", "hung"),
    user_code.FAULT_RESTARTS: ("restarts", "saw the board restart again and again"),
}

_ID_BYTES = 8
_LIKELY_BYTES = 100  # of a reply with a status, in which few counters are large
_STATES = {messages.IDLE: "idle", messages.SEARCHING: "searching", messages.RUNNING: "running"}


@dataclass(frozen=True)
class Status:
    """Counts are since the node's last boot. The fields from `state` to `battery_mv` are the protocol's gauges."""

    plan: str | None
    state: int
    boots: int
    epoch: int
    staged_epoch: int
    committed_epoch: int
    depth: int
    frame: int
    frame_ms: int
    parent: int
    level: int
    faded_db: int
    queued: int
    queue_short_bytes: int
    uptime_s: int
    charge_mas: int
    predicted_mas: int
    battery_mv: int
    counters: dict[str, int]
    firmware: int  # its version
    powered_mas: int = 0  # used since power came on, whatever resets there were
    plan_mas: int = 0  # used since the running plan started
    power_cut: int = 0  # since then, as in messages.POWER_CUT
    code: int = 0  # the version of the user's code, unless that is unknown
    code_fault: int = 0  # why it went back from its last update
    # These come only over serial.
    network: bytes = b""
    name: str = ""

    @property
    def is_sink(self) -> bool:
        return self.plan is not None and self.depth == 0

    @property
    def is_synchronised(self) -> bool:
        return self.state == messages.RUNNING

    @property
    def sensor_fault(self) -> str | None:
        """Why it has set its read() aside."""
        return SENSOR_FAULTS.get(self.counters.get("sensor_set_aside", 0))

    @property
    def power_on_mv(self) -> int:
        """Its voltage after a loss of power, if that was higher than before. Otherwise 0."""
        return self.power_cut if self.power_cut > messages.SAME_VOLTAGE else 0

    @property
    def firmware_problem(self) -> str | None:
        """Why its firmware cannot run this motelife's plans, as a phrase to put after the node's name."""
        ours = messages.FIRMWARE_VERSION
        if self.firmware < ours:
            return (
                f"it has old firmware (version {self.firmware}), and this motelife's plans need version {ours}. "
                "Reflash it with `motelife flash PORT --id ID`, which keeps its key, region and reading function."
            )
        if self.firmware > ours:
            return f"it has firmware version {self.firmware}, and this motelife knows up to {ours}. Upgrade motelife."
        return None

    def summary(self, names: Mapping[int, str]) -> dict[str, Any]:
        """For JSON. `names` are by address."""
        return {
            "plan": self.plan,
            "state": _STATES.get(self.state, "unknown"),
            "staged": max(self.staged_epoch, self.committed_epoch) > self.epoch,
            "parent": name_of(self.parent, names) if self.parent else None,
            "level_dbm": -self.level if self.level else None,
            "faded_db": self.faded_db,
            "queued": self.queued,
            "queue_short_bytes": self.queue_short_bytes,
            "boots": self.boots,
            "uptime_s": self.uptime_s,
            "charge_mah": round(self.charge_mas / 3600, 4),
            "predicted_mah": round(self.predicted_mas / 3600, 4),
            "battery_v": self.battery_mv / 1000 or None,
            "battery_used_mah": round(max(self.powered_mas, 0 if self.power_on_mv else self.plan_mas) / 3600, 4),
            "voltage_rose": bool(self.power_on_mv),
            "sensor": self.sensor_fault,
            "firmware": self.firmware,
            "code": show_version(self.code) if self.code else None,
            "code_fault": CODE_FAULTS[self.code_fault][0] if self.code_fault in CODE_FAULTS else None,
            "counters": self.counters,
        }


def show_version(code: int) -> str:
    return f"{code:07x}"


def name_of(address: int, names: Mapping[int, str]) -> str:
    return names.get(address, f"@{address:08x}")


def parse_status(data: bytes) -> tuple[Status, bytes]:
    """Also returns what follows the status. Later firmware may add counters, which are ignored."""
    numbers, rest = messages.unpack_numbers(data[_ID_BYTES:])
    if len(numbers) < len(messages.GAUGES) + len(messages.COUNTERS):
        raise NodeError("its firmware is older than this motelife. Flash it again.")
    gauges: dict[str, Any] = dict(zip(messages.GAUGES, numbers, strict=False))
    counters = dict(zip(messages.COUNTERS + messages.EXTRAS, numbers[len(gauges) :], strict=False))
    plan = data[:_ID_BYTES].hex() if gauges["state"] != messages.IDLE else None
    firmware = counters.pop("firmware", 1)
    gauges["powered_mas"] = powered_mas = counters.pop("earlier_mas", 0) + gauges["charge_mas"]
    gauges["plan_mas"] = powered_mas - counters.pop("before_plan_mas", 0) + counters.pop("before_cut_mas", 0)
    gauges |= {name: counters.pop(name, 0) for name in ("power_cut", "code", "code_fault")}
    return Status(plan, counters=counters, firmware=firmware, **gauges), rest


def status_by_air() -> Procedure[Status]:
    return parse_status((yield from ask(Request(messages.STATUS, reply_bytes=_LIKELY_BYTES))))[0]


def status_by_serial(expected: str | None = None) -> Procedure[Status]:
    data = yield from ask(Request(messages.STATUS))
    status, name = parse_status(data[_ID_BYTES:])
    status = replace(status, network=data[:_ID_BYTES], name=name.decode(errors="replace"))
    if expected is not None and status.name != expected:
        raise NodeError(
            f'the board on its port was flashed as "{status.name}". Mend the ports file, or flash it again.'
        )
    return status
