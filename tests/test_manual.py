"""The manual's commands run, and its reference pages match the product."""

import ast
import hmac
import inspect
import re
import shlex
import shutil
import struct
import subprocess
import tomllib
from binascii import a2b_base64, crc32
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import get_args

import pytest
import typer
from pydantic import BaseModel

import motelife
from motelife.cli import build_app
from motelife.files import size_limits
from motelife.fleet.gateway.collector import Collector, Record
from motelife.fleet.serial.status import parse_status
from motelife.model.figures import BOARD_PROFILES
from motelife.model.node_figures import timing_of
from motelife.model.radios.radio import RealRadio
from motelife.model.radios.table import RADIOS
from motelife.model.scenario import MAX_NODES, IdealScenario, RealScenario
from motelife.model.sensors.table import SensorTable
from motelife.planning.real.energy.phases import Packet, Phases
from motelife_firmware.control import logbook
from motelife_firmware.data.queue import Queue
from motelife_firmware.sync import state
from motelife_protocol import schedule, timing
from motelife_protocol.control import messages, records, serial_framing, survey, user_code
from motelife_protocol.link import auth, packets
from motelife_protocol.link.blocks import STAMP_SHIFT
from tests.firmware.stored import save

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]
COMMANDS = typer.main.get_command(build_app()).commands


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def sections(text, level=2):
    parts = re.split(rf"^{'#' * level} (.*)\n", text, flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def rows(text):
    """A table's rows by the key in their first cell."""
    return {key: rest.split(" | ") for key, rest in re.findall(r"^\| `(\w+)` \| (.*) \|$", text, re.MULTILINE)}


def keys_within(annotation):
    if inspect.isclass(annotation) and not get_args(annotation) and issubclass(annotation, BaseModel):
        fields = {key: about for key, about in annotation.model_fields.items() if key != "scenario"}
        return set(fields).union(*(keys_within(about.annotation) for about in fields.values()))
    return set().union(*map(keys_within, get_args(annotation)))


@pytest.mark.parametrize("name", ["README.md", "docs/first-site.md"])
def test_the_commands_on_a_page_run(name, tmp_path, run):
    """`make` is only asked what it would do, as this test is part of that. benchmarks/install.py runs `make demo`."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for table in blocks(page(name), "csv"):
        (tmp_path / "site.csv").write_text(table)
    for line in "".join(blocks(page(name), "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "motelife":
            result = run(*arguments)
            assert result.returncode == 0, f"{line}\n{result.stderr}"
        elif program == "make":
            subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True, timeout=60)
        else:
            assert line == ". .venv/bin/activate"
    assert "Measured against predicted" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(blocks(page("docs/python-api.md"), "python")), names)
    assert names["run"].delivered == names["run"].generated > 0
    assert names["outcome"].lifetime == pytest.approx(names["found"].lifetime, rel=0.01)
    assert [row["status"] for row in names["rows"]] == ["ok"] * 4
    assert names["rates"].shape == (len(names["energy_prices"]), 4)


@pytest.mark.parametrize("name", motelife.__all__)
def test_the_api_page_gives_each_name_and_signature(name):
    offered = getattr(motelife, name)
    if inspect.isfunction(offered):
        own = [each.replace(annotation=each.empty) for each in inspect.signature(offered).parameters.values()]
        name += str(inspect.Signature(own))
    assert f"`{name}`" in page("docs/python-api.md")


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_section_has_its_flags_and_no_others(name):
    flags = {flag for option in COMMANDS[name].params for flag in option.opts if flag.startswith("--")}
    assert "--json" in flags
    section = re.sub(r"`dask .*?`", "", sections(page("docs/commands.md"))[name])
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", section)) - {"--json"} == flags - {"--json"}


@pytest.mark.parametrize(("heading", "model"), [("emulate", motelife.Emulation), ("The plan's file", motelife.Plan)])
def test_every_stored_key_is_described(heading, model):
    assert keys_within(model) - set(re.findall(r"`(\w+)`", sections(page("docs/commands.md"))[heading])) == set()


@pytest.mark.parametrize(("heading", "model"), [("The real radio", RealScenario), ("The ideal radio", IdealScenario)])
def test_the_scenario_page_has_every_key_with_its_default_and_basis(heading, model):
    parts = sections(page("docs/scenario.md"))
    texts = {name.strip("`[]"): text for name, text in sections(parts[heading], 3).items()}
    assert rows(parts["Top level"]).keys() | texts.keys() == model.model_fields.keys()
    tables = [
        (name, rows(text.split("\n#### ")[0]), model.model_fields[name].annotation) for name, text in texts.items()
    ]
    for name, shared, _ in [each for each in tables if each[2] is RealRadio]:
        own = sections(texts[name], 4)
        tables += [(name, shared | rows(own[f"The {radio.TITLE}'s keys"]), radio) for radio in RADIOS.values()]
    for name, table, kind in (each for each in tables if each[2] is not RealRadio):
        fields = (SensorTable if name == "sensors" else kind).model_fields
        assert table.keys() - {"profile"} == fields.keys()  # a profile is merged in before the model sees it
        for key, about in fields.items():
            defaults = [own[key] for own in BOARD_PROFILES.values() if name == "board" and key in own]
            if key == getattr(kind, "REACH_KEY", ""):
                assert table[key][0] == "by the site"
            elif not defaults and about.is_required():
                assert table[key][0] == "required", key
            elif defaults or about.default is not None:
                shown = [tomllib.loads(f"value = {cell}")["value"] for cell in table[key][0].split(" / ")]
                values = defaults or [about.default]
                assert shown == [v if isinstance(v, str) else pytest.approx(v, rel=1e-4) for v in values], key
                assert model is IdealScenario or set(table[key][1].split(" / ")) <= {"sourced", "assumed", "choice"}


def test_the_scenario_page_states_every_limit():
    stated = set(re.findall(r"\d[\d,]*(?: MB)?", sections(page("docs/scenario.md"))["Limits on input"]))
    for name, limit in (vars(size_limits) | {"MAX_NODES": MAX_NODES}).items():
        if name.startswith("MAX_"):
            assert (f"{limit // size_limits.MEGABYTE} MB" if name.endswith("BYTES") else f"{limit:,}") in stated, name


def test_the_readme_lists_every_page_and_every_link_leads_somewhere():
    assert [name for name in PAGES[1:] if f"({name})" not in page("README.md")] == []
    broken = []
    for path in (ROOT / name for name in PAGES):
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page(path)):
            found = path.parent / target if target else path
            headings = re.findall(r"^#+ (.*)", page(found), re.MULTILINE) if anchor and found.exists() else []
            anchors = {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
            if not found.exists() or (anchor and anchor not in anchors):
                broken.append(f"{path.name}: {target}#{anchor}")
    assert broken == []


def test_the_glossary_maps_every_released_spelling_of_a_word_that_we_avoid():
    released = {*RealScenario.model_fields, *messages.GAUGES, *messages.COUNTERS, *messages.EXTRAS}
    released |= keys_within(motelife.Plan) | keys_within(motelife.Emulation)
    avoided = {key for key in released if re.search("frame|mail|of_step|answer", key)}
    mapped = set(re.findall(r"`\[?(\w+)]?`", sections(page("docs/glossary.md"))["Released spellings"]))
    assert avoided and avoided - mapped == set()


# Paths and names in the source

SOURCE_FOLDERS = ("protocol", "firmware", "host", "tests", "hil_tests", "arm_tests", "benchmarks", "tools", "examples")
SOURCES = [path for folder in SOURCE_FOLDERS for path in (ROOT / folder).rglob("*") if path.is_file()]
NOT_OURS = {"mine.py", "FILE.py", "boot.py", "examples/6tisch/simple-node/"}  # the user's, and Contiki-NG's


def sources_at(named):
    """A page may leave out a path's leading folders. A path that ends with a slash is a folder."""
    paths = {f"/{path.relative_to(ROOT).as_posix()}$": path for path in SOURCES if "__pycache__" not in path.parts}
    return [path for text, path in paths.items() if f"/{named}{'' if named.endswith('/') else '$'}" in text]


@pytest.mark.parametrize("name", PAGES)
def test_every_source_path_and_import_on_a_page_exists(name):
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", page(name), re.DOTALL))
    named = set(re.findall(r"(?<![\w./~-])(?:[\w-]+/)*[\w-]+(?:\.py|/)(?=[`\s])", code)) - NOT_OURS
    assert sorted(path for path in named if not sources_at(path)) == []
    for module, member in re.findall(r"^from (motelife\S*) import (\w+)", code, re.MULTILINE):
        assert hasattr(import_module(module), member)


def test_each_step_of_a_readings_way_names_code_that_is_in_its_file():
    text = sections(page("docs/architecture.md"))["One reading, from `read()` to `monitor`"]
    steps = re.findall(r"^\| (\d+) \| `(\S+)` \| (.*?) \|", text, re.MULTILINE)
    assert steps and [int(number) for number, _, _ in steps] == list(range(1, len(steps) + 1))
    for _, file, names in steps:
        defined = set()
        for outer in (node for path in sources_at(file) for node in ast.parse(page(path)).body):
            if isinstance(outer, ast.FunctionDef):
                defined.add(outer.name)
            elif isinstance(outer, ast.ClassDef):
                defined |= {f"{outer.name}.{each.name}" for each in outer.body if isinstance(each, ast.FunctionDef)}
        assert set(names.replace("`", "").split(", ")) <= defined, file


# The protocol's tables


def table(name, *headings):
    """The rows of the first table whose headings start with these, as lists of cells with no backticks."""
    found = re.search(rf"^\| {re.escape(' | '.join(headings))} \|.*\n.*\n((?:\|.*\n)+)", page(name), re.MULTILINE)
    return [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in found[1].splitlines()]


class Layout:
    """A table of offsets, sizes and fields, as a codec that knows nothing but the table."""

    def __init__(self, text):
        cells = re.findall(r"^\| (\d+) \| ([\w, ]+) \|(?: `(\w+)`)? \|", text, re.MULTILINE)
        self.start, self.codes, self.names = int(cells[0][0]), [], []
        for offset, size, name in cells:
            assert int(offset) == self.end, f"{name or size} is documented at {offset}, but follows at {self.end}"
            if size != "rest":
                code = {"1": "B", "2": "H", "4": "I", "8": "8s", "1, signed": "b", "2, signed": "h", "4, float": "f"}
                self.codes.append(code[size] if name else f"{size}x")
                self.names += [name] * bool(name)

    @property
    def format(self):
        return "<" + "".join(self.codes)

    @property
    def end(self):
        return self.start + struct.calcsize(self.format)

    def read(self, data):
        return dict(zip(self.names, struct.unpack_from(self.format, data, self.start), strict=True))

    def write(self, **values):
        assert sorted(values) == sorted(self.names)
        return struct.pack(self.format, *(values[name] for name in self.names))


def layout(heading):
    return Layout(LAYOUTS[heading])


LAYOUTS = {
    heading: text.split("\n## ")[0]
    for name in PAGES
    for heading, text in sections(page(name), 3).items()
    if "| Offset | Size | Field |" in text.split("\n## ")[0]
}
# No two bytes are alike, so a field in the wrong place shows. Each has its top bit set, so a wrong sign shows too.
PATTERN = bytes(range(128, 256))
CODECS = {
    "Data": (packets.Data, packets.DATA_END),
    "ACK": (packets.Ack, packets.ACK_END),
    "Header": (packets.Header, packets.HEADER_BYTES),
    "Beacon": (packets.Beacon, packets.BEACON_END),
}
# These have no class with named fields, so only their sizes and signs can be compared.
FORMATS = {
    "Probe": (survey.PROBE_BODY, packets.HEADER_BYTES),
    "Direct": ("<B", packets.HEADER_BYTES),
    "Switch": (packets.SWITCH_BODY, 0),
    "Steering option": (schedule.STEERING_BODY, 0),
    "Voltage point": (schedule.VOLTAGE_POINT, 0),
    "Logbook": (logbook.VALUE, 0),
    "Stage": (messages.STAGE_BODY, 0),
    "Commit": (messages.COMMIT_BODY, 0),
    "Note": (messages.NOTE_BODY, 0),
    "Clock": (messages.CLOCK_BODY, 0),
    "Ticket": (user_code.TICKET_BODY.replace("4s", "I"), 0),
    "Command": (user_code.COMMAND_BODY, 0),
    "Piece of code": (user_code.PIECE_BODY, 0),
    "Module in an image": (user_code.MODULE_HEADER, 0),
    "Survey": (survey.REQUEST, 0),
    "Survey table": (survey.TABLE, 0),
    "Survey row": (survey.ROW, 0),
}


def test_every_layout_in_the_manual_is_tested():
    own_tests = set(re.findall(r'layout\("([^"]+)"\)', page(__file__)))
    assert LAYOUTS.keys() == CODECS.keys() | FORMATS.keys() | own_tests


@pytest.mark.parametrize("heading", CODECS)
def test_a_packets_layout_reads_what_its_codec_reads(heading):
    codec, end = CODECS[heading]
    packet = codec()
    packet.read(PATTERN)
    assert (layout(heading).read(PATTERN), layout(heading).end) == (vars(packet), end)


@pytest.mark.parametrize("heading", FORMATS)
def test_a_layout_has_its_codecs_format(heading):
    assert (layout(heading).format, layout(heading).start) == FORMATS[heading]


def test_the_layouts_of_fields_and_downlink_messages():
    field = packets.field(7, b"abc")
    assert field == layout("Field").write(type=7, length=3) + b"abc"
    message = layout("Downlink message").write(hops=2, next_hop=77) + struct.pack("<I", 88) + b"request"
    assert messages.downlink_message([77, 88], b"request") == message


def test_the_layout_of_a_block():
    queue = Queue(bytearray(200))
    queue.resize(200)
    assert queue.add(origin=11, boots=22, seq=33, stamp=44, payload=b"one", reserve=0)
    queue.keep_open(3, 0, 0)
    assert queue.append(5 << STAMP_SHIFT, b"two")
    record = layout("Record in a block")
    header = layout("Block").write(size=3, count=2, stamp=44, seq=33, origin=11, boots=22)
    assert bytes(queue.blocks()) == header + record.write(offset=0) + b"one" + record.write(offset=5) + b"two"


def test_a_tag_covers_the_documented_context():
    key = bytes(range(auth.KEY_BYTES))
    signer = auth.Signer(key, 10)
    signer.packet[:6] = b"packet"
    for bind, context in (
        (signer.bind_to_slot, layout("Context of data")),
        (signer.bind_to_packet, layout("Context of an ACK or a reply")),
    ):
        bind(**context.read(PATTERN))
        signer.sign(6)
        assert signer.packet[6:] == hmac.digest(key, context.write(**context.read(PATTERN)) + b"packet", "sha256")[:4]


def test_the_layout_of_a_schedule():
    header, slot = layout("Schedule header"), schedule.Slot()
    slot.read(PATTERN, 0)
    assert layout("Slot").read(PATTERN) == vars(slot)
    values = header.read(PATTERN) | {"version": schedule.VERSION, "options_bytes": 3, "guard_shift": 0}
    packed = schedule.Schedule()
    vars(packed).update(values)
    packed.timing = timing.Timing(**{name: values[name] for name in inspect.signature(timing.Timing).parameters})
    assert packed.packed_with([slot], b"opt") == header.write(**values) + b"opt" + layout("Slot").write(**vars(slot))


def test_the_layouts_of_a_stored_copy_and_a_serial_frame():
    def with_crc(data):
        return data + struct.pack("<I", crc32(data))

    files = {}
    save(SimpleNamespace(read_file=lambda *_: b"", write_file=files.__setitem__), "boots", b"value")
    assert list(map(bytes, files.values())) == [with_crc(layout("Stored copy").write(version=2, saves=1) + b"value")]
    line = serial_framing.encode(b"message")
    assert (line[:1], line[-1:]) == (b"#", b"\n")
    assert a2b_base64(line[1:]) == with_crc(layout("Serial frame").write(version=1) + b"message")


def test_the_host_reads_and_confirms_records_that_are_laid_out_as_documented():
    message = layout("Reply").write(kind=128 + messages.RECORDS, number=0, result=messages.OK)
    message += layout("Records").write(sink_boots=3, oldest=500, skipped=0, sink_ms=9000)
    message += layout("Long record").write(size=3, origin=11, boots=22, seq=33, age_ms=4000) + b"one"
    message += layout("Short record").write(follows=records.FOLLOWS, later_ms=1500) + b"two"
    collector = Collector()
    taken, confirmation = collector.take(message)
    assert taken == [Record(11, 22, 33, 4000, b"one", False), Record(11, 22, 34, 2500, b"two", False)]
    assert collector.sink_ms == 9000
    request = layout("Request").write(kind=messages.RECORDS_TAKEN, number=0)
    assert confirmation == request + layout("Records taken").write(sink_boots=3, wanted=502)


def test_the_layout_of_a_status():
    names = []
    for places, _, listed in table("docs/serial.md", "Numbers"):
        first = len(names) + 1
        names += listed.split("`, `")
        assert places == f"{first} to {len(names)}"
    assert tuple(names) == messages.GAUGES + messages.COUNTERS + messages.EXTRAS
    plan_id = PATTERN[:8]
    numbers = [300, *bytes(len(names) - 1)]
    documented = layout("Status").write(plan_id=plan_id, count=len(names)) + b"\xac\x02" + bytes(len(names) - 1)
    status, rest = parse_status(documented)
    assert (status.plan, status.state, rest) == (plan_id.hex(), 300, b"")
    assert documented == plan_id + messages.pack_numbers(numbers)


def test_every_counter_is_explained():
    explained = {row[0] for heading in ("Counts", "The node") for row in table("docs/field.md", "Counter", heading)}
    assert explained == {*messages.COUNTERS, *messages.EXTRAS} - {
        "firmware",
        "power_cut",
        "earlier_mas",
        "before_plan_mas",
        "before_cut_mas",
        "code",
        "code_fault",
    }


@pytest.mark.parametrize(
    ("name", "heading", "module", "first", "last"),
    [
        ("packets", "Kind", packets, "DATA", "PROBE"),
        ("packets", "Flag", packets, "TAKEN", "COLLECTING"),
        ("packets", "Type", packets, "DOWNLINK", "PRICE"),
        ("protocol", "State", packets, "SEARCHING", "SYNCHRONISED"),
        ("serial", "Kind", messages, "STATUS", "INSTALL"),
        ("serial", "Result", messages, "OK", "EXPIRED"),
        ("serial", "Step", survey, "GREET", "SOUND_AWAY"),
    ],
)
def test_a_table_of_numbers_has_the_protocols_constants(name, heading, module, first, last):
    names = list(vars(module))
    constants = {each: getattr(module, each) for each in names[names.index(first) : names.index(last) + 1]}
    numbers = {each: value for each, value in constants.items() if isinstance(value, int)}
    assert {row[0]: int(row[1], 0) for row in table(f"docs/{name}.md", heading)} == numbers


def test_the_table_of_transitions_is_the_firmwares():
    before = ("SEARCHING", "PHASED", "TRACKING", "SYNCHRONISED")
    documented = {
        getattr(state, event): {
            getattr(packets, old): getattr(packets, new or old) for old, new in zip(before, after, strict=True)
        }
        for event, *after, _ in table("docs/protocol.md", "Event", *(f"`{name}`" for name in before))
    }
    assert documented == {event: dict(enumerate(row)) for event, row in enumerate(state.TRANSITIONS)}


def default_scenario():
    return motelife.build_scenario([[0, 0], [50, 0]])


def test_the_margins_are_those_of_the_default_board():
    margins = timing_of(default_scenario())
    for name, shown, _ in table("docs/protocol.md", "Margin"):
        value = getattr(margins, name)
        assert shown == (f"{value / 16:.1f}" if name.endswith("_byte") else f"{value:,}"), name


def test_the_diagram_of_a_slot_has_the_planners_phases_in_their_order():
    scenario, packet = default_scenario(), Packet(100, 1000.0)
    phases = Phases(scenario.board, scenario.radio, timing_of(scenario), False)
    child = [*phases.sender_start(packet, 0), *phases.sender_exchange(packet, packet)]
    child += [*phases.sender_pause(packet, packet, 1), phases.sender_exchange(packet, packet)[0], *phases.sender_end()]
    parent = [*phases.receiver_start(1000), *phases.receiver_exchange(packet, packet)]
    parent += [*phases.receiver_pause(packet, packet, 1), *phases.receiver_end(1)]
    headings, *lines = blocks(sections(page("docs/protocol.md"))["A data slot"], "text")[0].splitlines()
    left = [line[: headings.index("TIME") - 1].strip(" =<") for line in lines]
    right = [line[headings.index("PARENT") :] for line in lines if "-+-" not in line]
    assert list(filter(None, left)) == [phase.name for phase in child]
    assert list(filter(None, right)) == [phase.name for phase in parent]
    drawn = set(re.findall(r"\w+_(?:us|byte)\b", "\n".join(lines)))
    assert drawn - {row[0] for row in table("docs/protocol.md", "Margin")} == {timing.early_us.__name__, "guard_us"}
