"""Counts the opcodes that the firmware runs between the commands of its slots, on the emulator's meter."""

from collections import defaultdict
from itertools import cycle, pairwise
from statistics import median
from typing import NamedTuple

from motelife import synthetic
from motelife.emulator.real.emulate import Trial
from motelife.emulator.real.site import Site
from motelife.fleet.deploy.switch import deploy_by_air
from motelife.model.options import Options
from motelife.planning.planner import make_plan
from motelife_protocol.link.packets import BEACON, DATA, REPLY
from tests.fleet.virtual import host_of, ladder_plan

_COMMAND_REGISTER = 0x103
_COMMANDS = {1: "sleep", 2: "idle", 3: "key", 4: "tx", 5: "rx"}
_OPCODES = {0x84: ("sleep",), 0x80: ("idle",), 0x83: ("key", "tx"), 0x82: ("rx",)}  # the SX1262 is keyed as it sends
_KINDS = {BEACON: "beacon", REPLY: "reply"}
_SLOTFRAMES = 12
_MOST_ROUND_OPCODES = 40  # from one `idle` of a wait to the next, with an interrupt

# What a node tells its radio in one wake.
_SENDING = ("key", "tx", "idle", "rx", "idle")
_ANNOUNCING = ("key", "beacon", "idle", "rx", "idle")
_RECEIVING = ("rx", "idle", "key", "tx", "idle")


class Step(NamedTuple):
    """The opcodes up to a radio command, without those of a wait's own loop."""

    command: str
    before_wait: int
    after_wait: int

    @property
    def total(self):
        return self.before_wait + self.after_wait


def two_hops(model, radio, period_s, frame, board=(), **tables):
    """A packet holds about 30 of the readings on the AT86RF215, and 12 on the SX1262."""
    spacing_m, keys, payload_bytes = (100, {}, 64) if radio == "at86rf215" else (280, {"max_sf": 5}, 15)
    tables |= {"board": {"model": model, **dict(board)}, "radio": {"model": radio, **keys}, "frame": frame}
    return synthetic.chain(2, spacing_m, defaults={"period_s": period_s, "payload_bytes": payload_bytes}, **tables)


def relay_wakes(model, radio, period_s, prepare):
    """The wakes of the relay of a chain of two hops, each as its steps. The last step is the processor's sleep."""
    scenario = two_hops(model, radio, period_s, {"length_s": 40})
    plan, events = make_plan(scenario, Options(advises=False)), []
    with Site(scenario, on_bench=True) as site:
        prepare(site)
        Trial(site, plan)
        site.run_for(2 * plan.frame_s)
        _watch(site.boards["1"], events)
        site.run_for(_SLOTFRAMES * plan.frame_s)
    wakes, steps, before, after, has_waited = [], [], 0, 0, False
    for (_, from_count), (event, count) in pairwise(events):
        if event == "wait":
            is_round = has_waited and count - from_count <= _MOST_ROUND_OPCODES
            before, has_waited = before + (0 if is_round else count - from_count), True
            continue
        before, after = (before, count - from_count) if has_waited else (count - from_count, 0)
        steps.append(Step(event, before, after))
        before, has_waited = 0, False
        if event == "nap":
            wakes, steps = [*wakes, steps], []
    return wakes[1:]


def reply_work(model, radio, folder):
    """The opcodes from each beacon's end to the reply, in nodes that join and take their first plan over the air."""
    plan = (
        ladder_plan(board=model)
        if radio == "at86rf215"
        else make_plan(two_hops(model, radio, 10, {"length_s": 10}), Options(advises=False))
    )
    counts = []
    with Site(plan.scenario) as site:
        events = {name: [] for name in site.boards}
        for name, board in site.boards.items():
            _watch(board, events[name])
        deploy_by_air(host_of(site, folder), plan, plan.scenario.sink)
    for own in events.values():
        ended = ready = 0
        for (earlier, earlier_count), (event, count) in pairwise(own):
            if (earlier, event) == ("wait", "idle"):  # the receiver is stopped first
                ended, ready = earlier_count, 0
            elif event in ("wait", "key") and not ready:
                ready = count
            elif event == "reply":
                counts.append(ready - ended)
    return counts


def _watch(board, events):
    cpu, chip = board.cpu, board.chip
    wait, sleep = cpu.wait, cpu.sleep

    def note(command):
        events.append((_KINDS.get(board.ledger.sent_kind, "tx") if command == "tx" else command, cpu.executed))

    def noting_write(address, data, now_us):
        if address == _COMMAND_REGISTER:
            note(_COMMANDS[data[0]])
        type(chip).write(chip, address, data, now_us)

    def noting_deselect(now_us):
        for command in _OPCODES.get((chip._heard_bytes or b"\0")[0], ()):
            note(command)
        type(chip).deselect(chip, now_us)

    def noting_wait(until_us, wake_on=0, saves_ma=0.0):
        if wake_on and not cpu.asleep:
            events.append(("wait", cpu.executed))
        wait(until_us, wake_on, saves_ma)

    def noting_sleep(duration_us):
        cpu.catch_up()
        events.append(("nap", cpu.executed))
        sleep(duration_us)

    if hasattr(chip, "write"):
        chip.write = noting_write
    else:
        chip.deselect = noting_deselect
    replace_methods(cpu, wait=noting_wait, sleep=noting_sleep)


def replace_methods(cpu, **functions):
    """Replace methods of one processor. It has `__slots__`, so this gives it a subclass of its own."""
    methods = {name: staticmethod(function) for name, function in functions.items()}
    cpu.__class__ = type("Watched", (type(cpu),), {"__slots__": (), **methods})


def measured_work(model, radio, prepare=lambda site: None):
    """The median opcodes of each of the planner's `Work`, and of whole wakes. `prepare` may change the firmware."""
    found = defaultdict(list)

    def lossy(site):
        prepare(site)
        is_lost = cycle((False, False, True))
        site.medium.spoils = lambda packet: (packet.sender, packet.data[0]) == (1, DATA) and next(is_lost)

    busy_s = 0.5 if radio == "at86rf215" else 2
    runs = (
        (20, prepare, _short_slots),
        (busy_s, prepare, _long_slots),
        (3600, prepare, _idle_wakes),
        (20, lossy, _retries),
    )
    for period_s, preparing, measure in runs:
        for steps in relay_wakes(model, radio, period_s, preparing):
            for name, opcodes in measure(steps):
                found[name].append(opcodes)
    return {name: round(median(counts)) for name, counts in found.items()}


def _short_slots(steps):
    """Of one exchange each."""
    commands, whole = tuple(step.command for step in steps[1:-2]), sum(step.total for step in steps)
    if commands == _ANNOUNCING:
        yield from (("join slot", whole), ("beacon", steps[1].total), ("before_reply", steps[4].total))
        yield "to_beacon", steps[0].total
        yield from (("finding_none", steps[5].after_wait), ("after_silence", steps[6].total))
    elif commands == _SENDING:
        yield from (("sending slot", whole), ("first_packet", steps[1].total), ("keying", steps[2].total))
        yield from (("on_air", steps[3].before_wait), ("stopping", steps[3].after_wait))
        yield from (("before_ack", steps[4].total), ("after_sending", steps[6].total))
        yield from (("to_sending", steps[0].total), ("after_last_slot", steps[7].total))
    elif commands == _RECEIVING:
        yield from (("receiving slot", whole), ("before_data", steps[1].total), ("acknowledging", steps[3].total))
        yield from (("to_receiving", steps[0].total), ("stopping_receiver", steps[2].after_wait))
        yield from (("after_receiving", steps[6].total), ("to_next_sleep", steps[7].total))


def _long_slots(steps):
    commands = tuple(step.command for step in steps[1:-2])
    if commands[:15] == 3 * _SENDING:
        yield "next_packet", steps[11].total
    elif commands[:10] == 2 * _RECEIVING:
        yield "before_next_data", steps[6].total
    elif len(steps) == 1:
        yield "reading", steps[0].total


def _retries(steps):
    if tuple(step.command for step in steps[1:-2]) == 2 * _SENDING:
        yield "retry", steps[6].total


def _idle_wakes(steps):
    if len(steps) == 1:
        yield "watchdog", steps[0].total
