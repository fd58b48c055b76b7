"""Whether `monitor` keeps up with ten times field-1000's readings, in memory that does not grow over a million.

    python benchmarks/gateway.py DATA_FOLDER [--readings 1000000] [--paced-s 60]

The real command reads a pseudo-terminal, decodes each reading, and delivers it to a pipe, a database and Mosquitto.
No emulated site is fast enough, so a stand-in plays the sink, by the same serial protocol.
"""

import argparse
import os
import select
import struct
import subprocess
import sys
import tempfile
import threading
import time
import tty
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

import psutil
import sites
from verdicts import Result, conclude

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from motelife.files.stored.scenario import load_scenario
from motelife.fleet.gateway.roster import Roster, write_roster
from motelife.fleet.serial.port import Host, Port
from motelife.fleet.serial.wiring import SerialWiring
from motelife.model.scenario import RealScenario
from motelife_protocol.control import messages, records, serial_framing
from tests.gateway.bench import Background, query
from tests.gateway.mosquitto import Mosquitto, Subscriber

SPEED = 10
LATEST_S = 2.0
MOST_GROWTH_MB = 2.0
MOST_AHEAD = 20_000  # of the slowest output, so that the rate is that of the whole pipeline
HEALTH_EVERY = 30  # a node's readings, which is every 15 minutes
STALLED_S = 60
SENSOR = """
defaults.sensor = "probe"
[sensors.probe]
format = "<hHIf52x"
fields = ["temperature", "moisture", "count", "level"]
scale = [0.01, 0.1, 1, 1]
units = ["°C", "%", "", "m"]
"""


class Sink(threading.Thread):
    """Sends as many readings as `allowed` gives, within the protocol's window. Its clock follows their count."""

    def __init__(self, scenario: RealScenario) -> None:
        super().__init__(daemon=True)
        self.allowed: Callable[[], int] = lambda: 0
        self.made = 0
        self._name, self._period_ms = scenario.sink, round(1000 * scenario.defaults.period_s)
        self._addresses = [records.address_of(name) for name in scenario.ids if name != scenario.sink]
        self._line, near = os.openpty()
        tty.setraw(near)
        self.port = os.ttyname(near)
        self._notes: defaultdict[int, bytes] = defaultdict(bytes)
        self._queue: list[bytes] = []
        self._oldest = self._sent = 0

    def run(self) -> None:
        decoder = serial_framing.Decoder()
        while True:
            if select.select([self._line], [], [], 0.003)[0]:
                for request in decoder.feed(os.read(self._line, 4096)):
                    self._serve(request[0], request[1], request[2:])
            allowed = self.allowed()
            while self.made < allowed and len(self._queue) < messages.WINDOW_RECORDS - 1:
                self._sample()
            while self._sent < len(self._queue):
                self._forward()

    def _now_ms(self) -> int:
        return self.made * self._period_ms // len(self._addresses) & records.MASK

    def _status(self, depth: int) -> bytes:
        gauges = dict.fromkeys(messages.GAUGES, 0)
        gauges |= {"state": messages.RUNNING, "epoch": 1, "depth": depth, "frame_ms": self._period_ms}
        extras = [messages.FIRMWARE_VERSION * (name == "firmware") for name in messages.EXTRAS]
        return bytes(8) + messages.pack_numbers([*gauges.values(), *bytes(len(messages.COUNTERS)), *extras])

    def _sample(self) -> None:
        seq, index = divmod(self.made, len(self._addresses))
        made = [(seq, struct.pack("<hHIf52x", 2000 + index, seq % 1000, self.made, index / 7))]
        if (seq + index) % HEALTH_EVERY == 0:
            report = bytes((messages.REPLY_FLAG | messages.HEALTH, 0, messages.OK)) + self._status(1)
            made.append((records.REPORT + seq, report))
        self._queue += [
            struct.pack(records.LONG, len(data), self._addresses[index], 1, n, 0) + data for n, data in made
        ]
        self.made += 1

    def _forward(self) -> None:
        body = struct.pack(messages.RECORDS_BODY, 1, self._oldest, self._sent, self._now_ms())
        for record in self._queue[self._sent :]:
            if 3 + len(body) + len(record) > serial_framing.MAX_MESSAGE_BYTES:
                break
            body += record
            self._sent += 1
        self._write(messages.RECORDS, 0, body)

    def _serve(self, kind: int, number: int, body: bytes) -> None:
        if kind == messages.RECORDS_TAKEN:
            count = struct.unpack(messages.TAKEN_BODY, body)[1] - self._oldest if body else 0
            del self._queue[:count]
            self._oldest, self._sent = self._oldest + count, self._sent - count if body else 0
        elif kind == messages.STATUS:
            self._write(kind, number, bytes(8) + self._status(0) + self._name.encode())
        elif kind == messages.CLOCK:
            self._write(kind, number, struct.pack(messages.CLOCK_BODY, 1, self._now_ms()))
        else:
            note, offset = struct.unpack_from(messages.NOTE_BODY, body)
            if kind == messages.WRITE_NOTE:
                self._notes[note] = self._notes[note][:offset] + body[struct.calcsize(messages.NOTE_BODY) :]
            self._write(kind, number, self._notes[note][offset:][: messages.PIECE_BYTES * (kind == messages.READ_NOTE)])

    def _write(self, kind: int, number: int, body: bytes) -> None:
        os.write(self._line, serial_framing.encode(bytes((messages.REPLY_FLAG | kind, number, messages.OK)) + body))


class Pipeline:
    """`monitor`, and how many readings each of its outputs has had."""

    def __init__(self, exits: ExitStack, folder: Path, site: Path, port: str) -> None:
        self.printed = self.published = self.least = 0
        self.db = folder / "site.db"
        broker = Mosquitto(folder).start()
        exits.callback(broker.kill)
        exits.enter_context(closing(Subscriber(broker, "motelife/+/reading", on_message=self._count_published)))
        flags = "--site", site, "--db", self.db, "--mqtt", broker.url, "--events", folder / "events.jsonl"
        self.monitor = Background(port, *flags, stdout=subprocess.PIPE, environment={"XDG_STATE_HOME": str(folder)})
        exits.callback(self.monitor.kill)
        self.process = psutil.Process(self.monitor.child.pid)
        threading.Thread(target=self._count_printed, daemon=True).start()

    def follow(self, until: int, on_look: Callable[[], None] = lambda: None) -> None:
        """Until the slowest output has had this many."""
        progress_s = time.monotonic()
        while self.least < until:
            time.sleep(0.1)
            stored = query(self.db, "SELECT max(id) FROM readings")[0][0] or 0 if self.published else 0
            if (least := min(self.printed, self.published, stored)) > self.least:
                self.least, progress_s = least, time.monotonic()
            assert time.monotonic() < progress_s + STALLED_S, self.monitor.said
            on_look()

    def cpu_s(self) -> float:
        return sum(self.process.cpu_times()[:2])

    def _count_printed(self) -> None:
        for _ in self.monitor.child.stdout:
            self.printed += 1

    def _count_published(self, _message: object) -> None:
        self.published += 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data_folder", type=Path)
    parser.add_argument("--readings", type=int, default=1_000_000)
    parser.add_argument("--paced-s", type=float, default=60)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, ExitStack() as exits:
        folder = Path(name)
        site = sites.scenario_file("field-1000", arguments.data_folder, folder)
        site.write_text(site.read_text() + SENSOR, encoding="utf-8")
        scenario = load_scenario(site)
        assert isinstance(scenario, RealScenario)
        senders = [node for node in scenario.ids if node != scenario.sink]
        sink = Sink(scenario)
        sink.start()
        parents = {scenario.sink: []} | {node: [scenario.sink] for node in senders}
        roster = Roster(parents, periods_s=dict.fromkeys(senders, scenario.defaults.period_s))
        with closing(Port(Host(SerialWiring(), 30), sink.port)) as port:
            port.run(write_roster(roster, 1, 0))

        pipeline = Pipeline(exits, folder, site, sink.port)
        sink.allowed = lambda: len(senders)
        pipeline.follow(len(senders))  # the start, with Home Assistant's discovery
        rate = SPEED * len(senders) / scenario.defaults.period_s
        results = paced(sink, pipeline, rate, arguments.paced_s) + flooded(sink, pipeline, rate, arguments.readings)

        pipeline.monitor.stop()
        [(stored,)] = query(pipeline.db, "SELECT count(*) FROM readings WHERE decoded IS NOT NULL")
        counts = pipeline.printed, stored, pipeline.published
        measured = ", ".join(f"{count:,}" for count in counts)
        results.append(("Printed, stored, published", measured, f"{sink.made:,} each", set(counts) == {sink.made}))
        print(f"The database takes {pipeline.db.stat().st_size / stored:.0f} bytes a reading, health reports included.")
        print(*pipeline.monitor.said[:10], sep="\n")
        results.append(replayed(pipeline.db, sink.made))
    conclude(results)


def paced(sink: Sink, pipeline: Pipeline, rate: float, duration_s: float) -> list[Result]:
    first, started_s, cpu_s = sink.made, time.monotonic(), pipeline.cpu_s()
    last, lags_s = first + round(rate * duration_s), []
    sink.allowed = lambda: min(last, first + int(rate * (time.monotonic() - started_s)))
    pipeline.follow(last, lambda: lags_s.append(time.monotonic() - started_s - (pipeline.least - first) / rate))
    share = (pipeline.cpu_s() - cpu_s) / (time.monotonic() - started_s)
    case = f"{rate:.0f} readings a second for {duration_s:g} s: the slowest output's greatest lag"
    return [(case, f"{max(lags_s):.2f} s, at {share:.0%} of a core", f"{LATEST_S:g} s", max(lags_s) <= LATEST_S)]


def flooded(sink: Sink, pipeline: Pipeline, rate: float, count: int) -> list[Result]:
    first, started_s = sink.made, time.monotonic()
    peaks_mb = [0.0] * 10  # in each tenth of the readings

    def note_memory() -> None:
        tenth = min(9, 10 * (pipeline.least - first) // count)
        peaks_mb[tenth] = max(peaks_mb[tenth], pipeline.process.memory_info().rss / 1e6)

    sink.allowed = lambda: min(first + count, pipeline.least + MOST_AHEAD)
    pipeline.follow(first + count, note_memory)
    reached = count / (time.monotonic() - started_s)
    print("Resident MB in each tenth:", *(f"{peak:.1f}" for peak in peaks_mb))
    growth_mb = max(peaks_mb[2:]) - max(peaks_mb[:2])  # SQLite's caches fill at first
    memory = f"{growth_mb:+.1f} MB, from {max(peaks_mb[:2]):.1f} MB"
    return [
        (f"{count:,} readings as fast as they are taken", f"{reached:,.0f} a second", f"{rate:.0f}", reached >= rate),
        (
            "Resident memory's growth after the first fifth",
            memory,
            f"{MOST_GROWTH_MB:g} MB",
            growth_mb <= MOST_GROWTH_MB,
        ),
    ]


def replayed(db: Path, count: int) -> Result:
    started_s, lines, peak_mb = time.monotonic(), 0, 0.0
    with psutil.Popen([sys.executable, "-m", "motelife", "readings", db], stdout=subprocess.PIPE) as child:
        for lines, _ in enumerate(child.stdout, 1):
            if lines % 10_000 == 1:
                peak_mb = max(peak_mb, child.memory_info().rss / 1e6)
    measured = f"{lines:,} in {time.monotonic() - started_s:.0f} s and {peak_mb:.0f} MB"
    return "`readings` replays them", measured, f"{count:,}", lines == count


if __name__ == "__main__":
    main()
