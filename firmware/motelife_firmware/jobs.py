"""Code that only some nodes need, or only now and then. All of it together would not fit the Nucleo's heap.

| Job        | Is loaded while                                                        |
|------------|------------------------------------------------------------------------|
| join       | the node is not synchronised                                           |
| sink_start | it is a sink that is not synchronised                                  |
| tx_slot    | it has a parent, and some idea of the time                             |
| rx_slot    | it has children, and is synchronised                                   |
| outage     | a slot has lately seen trouble                                         |
| scan       | it listens for a lost parent or for lost children                      |
| listener   | it joins, scans or surveys                                             |
| survey     | a survey is under way, or the sounder is loaded                        |
| sounder    | probes or messages pass with no plan running                           |
| console    | bytes have come by serial lately, or it is the sink                    |
| deployment | the host has lately sent a schedule, or used its notes                 |
| forwarder  | it is the sink, and has joined                                         |
| steering   | its plan has spare links                                               |
| reading    | it has begun to take readings: the user's module                       |
| plan_store | it checks a schedule, or reads or writes one: a single step of its loop |
| adoption   | it takes up a schedule: likewise                                       |
| upkeep     | it writes its logbook, or starts the guard: likewise                   |
| user_code  | it serves a command, or a step of an update: likewise                  |
| banks      | that is, or it imports an update                                       |
| store      | a job that reads or writes flash is, as each imports it                |
| guard      | the user's code has failed or was updated in the last day              |
| probation  | there was a reset in the last day, and the guard is not loaded         |

Where the user's driver leaves little room, the slots' code makes way for the plan store or the upkeep.
The console, a survey or a deployment then takes turns with the outage's code.
"""

import sys

from motelife_firmware.config import import_and_read
from motelife_firmware.garbage import TIGHT_BYTES
from motelife_firmware.loader import unload, unload_driver
from motelife_firmware.sync.trouble import NO_LIMIT_BYTES
from motelife_firmware.ticks import NEVER_MS, after
from motelife_protocol.control import messages
from motelife_protocol.link.packets import SEARCHING, SYNCHRONISED
from motelife_protocol.schedule import RECEIVE, SEND, STEERING
from motelife_protocol.timing import SILENT_SLOTFRAMES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from motelife_firmware.control.console import Console
    from motelife_firmware.control.deployment import Deployment
    from motelife_firmware.control.forwarder import Forwarder
    from motelife_firmware.control.plan_store import PlanStore
    from motelife_firmware.control.sounding import Sounder
    from motelife_firmware.control.survey import Survey
    from motelife_firmware.data.steering import Steering
    from motelife_firmware.parts import Parts
    from motelife_firmware.sync.join import Joiner
    from motelife_firmware.sync.listener import Listener
    from motelife_firmware.sync.outage import Outage
    from motelife_firmware.sync.scan import Scan

# With less free heap than these, other code makes way. The first two leave about 8 kB for garbage and for holes.
_WRITING_ROOM_BYTES = 15_500  # for the plan store or the upkeep
_JOB_ROOM_BYTES = 13_200  # for one more job and its tables, or a survey and its listener
_SCANNING_ROOM_BYTES = 9000  # for its code and the listener's, and the holes
_RX_SLOT_BYTES = 5500
# After so many failed allocations in a row, these go too.
_FAILURES_FOR_SLOTS = 2
_FAILURES_FOR_DRIVER = 4
_HOPELESS = 32  # errors, under an update that is on trial


class Jobs:
    """Loads and unloads the jobs. Each job's module has a function that builds it from the parts that it needs."""

    def __init__(self, parts: "Parts") -> None:
        self._parts, self._garbage = parts, parts.garbage
        self.joiner: Joiner | None = None
        self.outage: Outage | None = None
        self.scan: Scan | None = None
        self.listener: Listener | None = None
        self.survey: Survey | None = None
        self.sounder: Sounder | None = None
        self.console: Console | None = None
        self.deployment: Deployment | None = None
        self.forwarder: Forwarder | None = None
        self.steering: Steering | None = None
        # Whether the code is loaded for sending to parents, and for all of the schedule's slots.
        self.can_send = self.has_slots = False

    def load_joiner(self, start_plan: "Callable[[int], bool]") -> "Joiner":
        self.drop_slots()
        if not self.joiner:
            self.drop_listener()  # a survey's keeps no counters
            listener = self.load_listener(True)
            self._garbage.make_room()
            from motelife_firmware.sync.join import joiner_of

            self.joiner = joiner_of(self._parts, listener, start_plan)
        return self.joiner

    def drop_joiner(self) -> None:
        self.joiner = None
        unload("motelife_firmware.sync.sink_start")
        unload("motelife_firmware.sync.join")
        self.drop_survey()

    def end_troubled_slotframe(self) -> None:
        if self.scan and self.scan.is_over:
            self._drop_scan()
        if not self.outage:
            if self._garbage.make_room() < _JOB_ROOM_BYTES:
                if self.survey and self._parts.time.stale <= SILENT_SLOTFRAMES:  # its results can still leave
                    return
                self.drop_requests()
                if self._garbage.is_cramped:  # the holes were too small, so the slots' code is laid out afresh
                    self.drop_slots()
                self._garbage.make_room()
            from motelife_firmware.sync.outage import outage_of

            self.outage = outage_of(self._parts, self)
        # If a scan has displaced the slots' code, they get the next slotframe.
        if not self.outage.end_slotframe(bool(self.scan) or not self.has_slots):
            self._drop_outage()

    def _drop_outage(self) -> None:
        self._drop_scan()
        trouble, self.outage = self._parts.trouble, None
        trouble.is_leader = trouble.sheds_health = False
        trouble.allowance_bytes = NO_LIMIT_BYTES
        unload("motelife_firmware.sync.outage")

    def set_outage_aside(self) -> None:
        if self.outage:
            self._drop_outage()
            self._parts.trouble.is_seen = True  # so it is loaded again when the slotframe ends

    def shed(self, failures: int) -> None:
        """Free more heap with each MemoryError in a row. All of it is loaded again when it is next needed."""
        parts = self._parts
        # An update may leave no room for the code that would undo it. Booting does that after a few restarts.
        if parts.config.is_on_trial and parts.counters[messages.NODE_ERRORS] > parts.config.mishaps_before + _HOPELESS:
            parts.board.restart()
        parts.garbage.is_cramped = True
        self.drop_requests()
        self.set_outage_aside()
        if failures >= _FAILURES_FOR_SLOTS:
            self.drop_slots()
        if failures >= _FAILURES_FOR_DRIVER:
            unload_driver()
            if "motelife_firmware.data.sensor_guard" not in sys.modules:
                parts.config.read = import_and_read  # this frees the driver, as the next line allocates
                parts.config.read = self._read_dropped

    def _read_dropped(self) -> "bytes | None":
        """The heap must be measured after the import, or collections would fall inside exchanges."""
        self._garbage.make_room()
        self._parts.config.read = import_and_read
        return import_and_read()

    def make_way(self) -> bool:
        """A request that has run out of memory gets the nursery and other code's room. False if it had them."""
        had_them, self._garbage.is_cramped = self._garbage.is_cramped, True
        self.drop_writers()
        self.drop_slots()
        if not self.survey:  # which would go with it
            had_them = had_them and not self.joiner
            self.drop_joiner()
        return not had_them

    def start_scan(self, target: int, offset_ms: int, duration_ms: int) -> None:
        if self._garbage.make_room() < _SCANNING_ROOM_BYTES:
            self.drop_slots()
            self.has_slots = True  # until the scan is over
        listener = self.load_listener()
        from motelife_firmware.sync.scan import Scan

        self.scan = Scan(self._parts, listener, target, offset_ms, duration_ms)

    def _drop_scan(self) -> None:
        self.scan, self.has_slots = None, self.has_slots and self.can_send
        self._garbage.is_measured = False
        unload("motelife_firmware.sync.scan")
        self.drop_listener()

    def load_listener(self, is_joining: bool = False) -> "Listener":
        if not self.listener:
            if is_joining:  # a request that is still being served may have started the plan
                self._garbage.make_room()
            else:
                self._make_room()
            from motelife_firmware.sync.listener import listener_of

            self.listener = listener_of(self._parts)
        return self.listener

    def load_survey(self) -> "Survey":
        if not self.survey:
            self._make_room_for_request()
            from motelife_firmware.control.survey import survey_of

            self.survey = survey_of(self._parts)
        return self.survey

    def load_sounder(self, is_gateway: bool) -> "Sounder | None":
        """None while a plan is running. Otherwise the host is surveying or deploying, so the node keeps listening."""
        if not (self.joiner and self._parts.time.state == SEARCHING):
            return None
        self.joiner.expect_a_plan()
        if not self.sounder:
            survey = self.load_survey()
            self._garbage.make_room()
            from motelife_firmware.control.sounding import sounder_of

            self.sounder = sounder_of(self._parts, survey)
        if is_gateway:
            self.load_forwarder()
        return self.sounder

    def drop_survey(self) -> None:
        self.survey = self.sounder = None
        self._garbage.is_measured = False
        unload("motelife_firmware.control.sounding")
        unload("motelife_firmware.control.survey")
        self.drop_listener()

    def drop_listener(self) -> None:
        if not (self.joiner or self.scan):
            self.listener = None
            unload("motelife_firmware.sync.listener")

    def load_console(self) -> "Console":
        if not self.console:
            self._make_room_for_request()
            from motelife_firmware.control.console import console_of

            self.console = console_of(self._parts)
        return self.console

    def load_deployment(self, start_plan: "Callable[[int], bool]", is_staging: bool) -> None:
        if is_staging and self.survey and not self.joiner:  # a new plan shows that the survey has ended
            self._rest_radio()
            self.drop_survey()
        if not self.deployment:
            self._make_room_for_request()
            from motelife_firmware.control.deployment import deployment_of

            self.deployment = deployment_of(self._parts, self.load_plan_store, start_plan)

    def _make_room_for_request(self) -> None:
        """The deployment's code and the outage's make way for another job that serves a request."""
        self.drop_deployment()
        if self._garbage.make_room() < _JOB_ROOM_BYTES and self.outage:
            self.set_outage_aside()
            self._garbage.make_room()

    def drop_deployment(self) -> None:
        self.deployment = None
        unload("motelife_firmware.control.deployment")
        self.drop_writers()

    def end_request(self) -> None:
        """Joining or an outage leaves a tight heap no room for the requests' code between two of them."""
        self.drop_writers()
        if self._garbage.spare_bytes < TIGHT_BYTES and (self.joiner or self.outage):
            self._make_room()

    def _make_room(self, wanted_bytes: int = _JOB_ROOM_BYTES) -> None:
        """Before loading a job, and never while a request is being served."""
        if self._garbage.make_room() < wanted_bytes or self.outage:
            self._unload_requests()
            self._garbage.make_room()

    def drop_requests(self) -> None:
        self.drop_survey()
        self._unload_requests()

    def _unload_requests(self) -> None:
        self.drop_deployment()
        self.drop_console()

    def drop_console(self) -> None:
        """Unless it is in use. The sounder and the waiting requests may yet reply by serial."""
        if self.console and not (
            self.console.is_attending or self.forwarder or self.sounder or self._parts.inbox.waiting
        ):
            self.console = None
            unload("motelife_firmware.control.console")

    def load_plan_store(self) -> "PlanStore":
        """The caller must `drop_writers`."""
        if not self.sounder:  # a new plan shows that the survey has ended
            self.drop_survey()
        self._make_room_for_writing()
        from motelife_firmware.control.plan_store import plan_store_of

        return plan_store_of(self._parts)

    def _make_room_for_writing(self) -> None:
        self._rest_radio()
        self._drop_scan()
        if self._garbage.make_room() < _WRITING_ROOM_BYTES:
            self.drop_slots()
            self._garbage.make_room()

    def _rest_radio(self) -> None:
        """Put the radio to sleep before long work, during which the node could not act on a packet in time."""
        if not self._parts.air.radio.rested:
            self._parts.air.radio.sleep()

    def drop_writers(self) -> None:
        """The jobs that write to flash."""
        unload("motelife_firmware.control.plan_store")
        unload("motelife_firmware.upkeep")
        unload("motelife_firmware.user_code.requests")
        unload("motelife_firmware.user_code.banks")
        if not self.deployment:
            unload("motelife_firmware.control.store")

    def keep_up(self, now_ms: int) -> None:
        self._parts.config.upkeep_ms = after(now_ms, NEVER_MS)  # in case there is no room for it now
        self._make_room_for_writing()
        from motelife_firmware.upkeep import keep_up

        keep_up(self._parts, now_ms)
        if self._parts.config.is_on_trial:
            self.serve_user_code(messages.INSTALL, b"")
        self.drop_writers()

    def serve_user_code(self, kind: int, arguments: bytes) -> tuple[int, bytes]:
        """The caller must `drop_writers`."""
        self.drop_requests()  # the host does one job at a time
        self._make_room_for_writing()
        from motelife_firmware.user_code.requests import outcome

        return outcome(self._parts, kind, arguments)

    def load_forwarder(self) -> None:
        if not self.forwarder:
            self.load_console()
            self._garbage.make_room()
            from motelife_firmware.control.forwarder import forwarder_of

            self.forwarder = forwarder_of(self._parts)

    def take_up_schedule(self, is_sampling: bool) -> None:
        """Tell every part of the running schedule. Named `adopt`, this would keep all their `adopt`s in the heap."""
        parts, schedule = self._parts, self._parts.plans.schedule
        is_sink = schedule and not schedule.depth
        self.can_send = self.has_slots = False
        self._rest_radio()
        self.drop_writers()
        self._drop_outage()
        if schedule:
            self.drop_survey()
        if is_sink and not is_sampling:  # a new sink needs the room, for its children and its next schedule
            self.drop_joiner()
        if parts.time.state != SYNCHRONISED:
            self.drop_slots()
        if not is_sink:
            self.forwarder = None
            unload("motelife_firmware.control.forwarder")
        self._garbage.make_room()
        from motelife_firmware.control.adoption import adopt

        adopt(parts, is_sampling)
        del adopt
        unload("motelife_firmware.control.adoption")
        self.steering = None
        if schedule and STEERING in schedule.options:
            self._garbage.make_room()
            from motelife_firmware.data.steering import steering_of

            self.steering = steering_of(parts, schedule)
        if is_sampling:
            self.load_driver()

    def load_driver(self) -> None:
        """Import the user's reading module when sampling begins. Until then, joining and staging use its heap."""
        parts = self._parts
        if parts.config.read is not import_and_read or not (parts.plans.schedule and parts.plans.schedule.period_ms):
            return
        if parts.garbage.is_cramped:  # relaying comes first, and a reading will import it if there is room
            return
        self.drop_slots()
        parts.garbage.make_room()
        try:
            parts.config.read = __import__("reading").read
        except Exception:  # a sensor that is missing must not stop the relay, and each reading tries again
            pass

    def load_slots(self) -> None:
        """Load the code for the slots that the node's state allows, then skip any slot that began meanwhile."""
        parts, is_synchronised = self._parts, self._parts.time.state == SYNCHRONISED
        self._rest_radio()
        if self.joiner and self.console:  # in a tight heap, joining comes before the host's next request
            self.console.is_attending = False
        try:
            if parts.uplinks.links and not self.can_send:
                # Room for both: a job that left between the two would leave holes too small for the second.
                self._make_room(_JOB_ROOM_BYTES + _RX_SLOT_BYTES * bool(parts.children.addresses))
                from motelife_firmware.mac.tx_slot import tx_slot_of

                parts.runner.attach(SEND, tx_slot_of(parts, self.steering))
            if parts.children.addresses and is_synchronised:
                self._make_room()
                from motelife_firmware.mac.rx_slot import rx_slot_of

                parts.runner.attach(RECEIVE, rx_slot_of(parts, self.steering))
        except MemoryError:  # the next step starts afresh, and packs the code into whatever holes there are
            self.drop_slots()
            if parts.garbage.is_cramped:
                raise
            parts.garbage.is_cramped = True
            return
        parts.garbage.is_cramped = False
        if not parts.uplinks.links:
            self.load_forwarder()
        self.can_send, self.has_slots = True, is_synchronised
        parts.garbage.collect()
        parts.clock.read()
        parts.runner.resume(parts.time.offset_us(parts.clock.us) + parts.air.timing.chore_us)

    def drop_slots(self) -> None:
        self.can_send = self.has_slots = False
        self._parts.runner.detach()
        unload("motelife_firmware.mac.tx_slot")
        unload("motelife_firmware.mac.rx_slot")
