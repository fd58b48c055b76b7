"""The parts that every node has, and how they are wired to each other."""

from motelife_firmware.control.downlink import Downlink
from motelife_firmware.control.inbox import Inbox
from motelife_firmware.control.plans import Plans
from motelife_firmware.control.reports import Reports
from motelife_firmware.control.status import Status
from motelife_firmware.data.meter import Meter
from motelife_firmware.data.queue import Queue
from motelife_firmware.data.sampler import Sampler
from motelife_firmware.dice import Dice
from motelife_firmware.garbage import Garbage
from motelife_firmware.mac.air import Air
from motelife_firmware.mac.beacon import BeaconSlot
from motelife_firmware.mac.children import Children
from motelife_firmware.mac.slot_runner import SlotRunner
from motelife_firmware.mac.uplinks import Uplinks
from motelife_firmware.sleeper import Sleeper
from motelife_firmware.sync.clock import Clock
from motelife_firmware.sync.network_time import NetworkTime
from motelife_firmware.sync.trouble import Trouble
from motelife_protocol.control import messages
from motelife_protocol.control.records import MAX_PAYLOAD_BYTES
from motelife_protocol.link.blocks import AROUND_PAYLOAD_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board
    from motelife_firmware.config import Config
    from motelife_firmware.radios.interface import Radio
    from motelife_protocol.phy.interface import Phy
    from motelife_protocol.timing import Timing


class Parts:
    """`timing` holds until a schedule brings its own."""

    def __init__(
        self,
        board: "Board",
        radio: "Radio",
        phy: "Phy",
        timing: "Timing",
        config: "Config",
        boots: int,
        queue_buffer: bytearray,
        air_buffer: "bytearray | None" = None,
    ) -> None:
        self.board, self.config, self.boots = board, config, boots
        self.counters = counters = [0] * messages.COUNTER_COUNT
        self.dice = dice = Dice(config.address ^ boots << 12)
        self.garbage = garbage = Garbage(board)
        self.clock = clock = Clock(board)
        self.time = time = NetworkTime()
        self.trouble = Trouble()
        self.queue = queue = Queue(queue_buffer)
        self.plans = plans = Plans()
        self.air = air = Air(board, radio, phy, timing, garbage, config, boots, counters, air_buffer)
        self.meter = Meter(clock, air, counters)
        most_bytes = min(MAX_PAYLOAD_BYTES, phy.max_packet_bytes - AROUND_PAYLOAD_BYTES)
        self.sampler = Sampler(board, clock, queue, garbage, dice, config, boots, most_bytes, counters)
        self.sleeper = Sleeper(board, clock, self.sampler, garbage)
        self.uplinks, self.children, self.inbox = Uplinks(queue), Children(), Inbox()
        self.reports = reports = Reports(clock, time, queue, config.address, boots, most_bytes, counters)
        self.downlink = downlink = Downlink(time, plans, self.children, self.inbox, reports, garbage, config.address)
        self.status = Status(board, air, clock, time, plans, queue, self.uplinks, self.meter, config.name, counters)
        beacons = BeaconSlot(air, clock, time, downlink, reports, self.trouble, counters)
        self.runner = SlotRunner(air, clock, time, garbage, beacons, board.clock_step_us, counters)
