"""The `motelife_network` fixture in virtual time. examples/sht31/ uses it as a newcomer would."""

import inspect
import itertools
import struct
from pathlib import Path

import pytest

import motelife
from motelife import InputError, MotelifeError, testing

ROOT = Path(__file__).parents[2]
SITE = ROOT / "examples/sht31/site.toml"
SLOW = {"defaults.period_s": 900, "frame.max_latency_s": 4000}
SX1262 = {"radio.model": "sx1262", "channel.loss_at_1m_db": 62, "frame.length_s": 1800}

_READS_A_WORD = """
from machine import I2C
def read():
    return I2C(1).readfrom(8, 2)
"""
_USES_EVERY_BUS = """
import struct, time
from machine import ADC, SPI, UART, Pin
def read():
    Pin("A1", Pin.OUT).value(1)
    time.sleep_ms(5)
    select = Pin("A2", Pin.OUT, value=0)
    by_spi = SPI(2).read(1)
    select.value(1)
    uart = UART(3, 9600, timeout=50)
    uart.write(b"?")
    reading = by_spi + uart.read(1) + struct.pack("BB", ADC(Pin("A0")).read_u16() >> 8, Pin("A3", Pin.IN).value())
    Pin("A1", Pin.OUT).value(0)
    return reading
"""


class Fake:
    def __init__(self, read):
        self.read, self.written = read, b""

    def write(self, data):
        self.written += data


@pytest.fixture
def running(motelife_network, tmp_path):
    def make(source, settings=None):
        (tmp_path / "mine.py").write_text(source)
        return motelife_network(motelife.load_scenario(SITE, settings), reading=tmp_path / "mine.py")

    return make


@pytest.mark.parametrize(
    "settings",
    [SLOW, SLOW | SX1262 | {"board.model": "nucleo-l452re"}, SLOW | SX1262 | {"board.model": "pico"}],
    ids=["at86rf215", "sx1262", "sx1262 on a pico"],
)
def test_a_slow_network_delivers_from_its_first_reading_and_draws_what_was_planned(running, settings):
    network, numbers = running(_READS_A_WORD, settings | {"defaults.sample_ms": 1}), itertools.count()
    network.node("n1").attach_i2c(8, Fake(lambda count: b"n1"))
    network.node("n2").attach_i2c(8, Fake(lambda count: struct.pack("<H", next(numbers))))
    readings = network.readings("n2", 3)
    assert [(each.node, each.seq, each.payload) for each in readings] == [("n2", n, bytes([n, 0])) for n in range(3)]
    assert readings[2].time_s - readings[1].time_s == pytest.approx(900, abs=2)

    relay = network.node("n1")
    before_mah, started_s = relay.charge_mah(), network.now_s
    network.wait(10 * 3600)
    assert network.now_s - started_s == pytest.approx(10 * 3600)
    assert (relay.charge_mah() - before_mah) / 10 == pytest.approx(
        sum(network.plan.nodes["n1"].drain_ma.values()), 0.03
    )


def test_readings_that_were_sampled_before_the_call_are_left_out_although_they_arrive_after_it(running):
    network = running(_READS_A_WORD, {"defaults.period_s": 1})
    for value in (b"aa", b"bb", b"cc"):
        for name in ("n1", "n2"):
            network.node(name).attach_i2c(8, Fake(lambda count, value=value: value))
        asked_s, readings = network.now_s, network.readings(count=40)
        assert len(readings) == 40 and {(each.node, each.payload) for each in readings} == {
            ("n1", value),
            ("n2", value),
        }
        assert asked_s <= readings[0].time_s < asked_s + 1.1
        network.wait(7)


def test_fakes_and_values_reach_the_users_code_on_every_bus(running):
    network, levels, uart = running(_USES_EVERY_BUS), [], Fake(lambda count: b"u")
    node = network.node("n1")
    node.attach_spi("A2", Fake(lambda count: b"s" * count))
    node.attach_uart(3, uart)
    node.set_adc("A0", 0.0)
    node.set_pin("A3", 0)
    node.watch_pin("A1", levels.append)
    assert network.readings("n1")[0].payload == b"su\0\0"
    node.set_adc("A0", lambda: 3.6)
    node.set_pin("A3", 1)
    assert network.readings("n1")[0].payload == b"su\xff\1"
    assert uart.written.startswith(b"??") and levels[-4:] == [1, 0, 1, 0]


def test_a_fakes_own_assertion_fails_the_test(running):
    def read(count):
        raise AssertionError("the driver reads too soon")

    network = running(_READS_A_WORD)
    network.node("n1").attach_i2c(8, Fake(read))
    with pytest.raises(AssertionError, match="too soon"):
        network.readings("n1")


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (_READS_A_WORD, r'File "mine.py", line 4, in read\n.*ENODEV'),
        ("import absent\n", r'File "mine.py", line 1.*absent'),
        ("def read():\n    return 'text'\n", "str"),
        ("def read():\n    return None\n", "Node n1: running, with boots 1"),
        ("import time\ndef read():\n    while True:\n        time.sleep(1)\n", r"read\(\) aside, which hangs"),
    ],
    ids=["no device", "no module", "no bytes", "nothing to report", "hangs"],
)
def test_a_wait_for_code_that_gives_no_reading_ends_with_the_cause(running, source, words):
    with pytest.raises(TimeoutError, match=f"(?s)0 of 1 readings came from node n1.*{words}"):
        running(source).readings("n1")


def test_a_wait_names_the_radios_pin_that_the_code_took(running):
    network = running("from machine import Pin\ndef read():\n    Pin('D9', Pin.OUT)\n    return b'x'\n")
    with pytest.raises(TimeoutError, match=r"At node n1, your code took pin PC7 for an output, though the radio"):
        network.readings("n1", count=3)


def test_a_fault_counts_from_now_and_a_dead_relay_is_named(motelife_network):
    network = motelife_network(SITE)
    network.wait(1000)
    network.inject("reboot:n1")
    network.inject("kill:n1@600")
    assert network.readings("n1")[0].boots == 2
    assert network.node("n1").status()["boots"] == 2 and network.node("shed").status()["state"] == "running"
    assert network.readings("n2")
    network.wait(600)
    started_s = network.now_s
    with pytest.raises(TimeoutError, match=r"(?s)in 200 s.*Node n2: .*queued \d.*Node n1: it has no power"):
        network.readings("n2", within_s=200)
    assert network.now_s - started_s == pytest.approx(200, abs=2)
    assert network.node("n1").status() == {"id": "n1", "plan": None, "state": "silent", "error": "it has no power."}


def test_readings_wait_in_the_sink_while_the_host_is_away(motelife_network):
    network = motelife_network(SITE)
    network.inject("away:300")
    started_s, [reading] = network.now_s, network.readings("n1")
    assert reading.time_s < started_s + 31 and network.now_s > started_s + 300


def test_a_plan_is_taken_from_its_file_unless_it_fails_its_check(motelife_network, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = motelife_network(SITE).plan
    motelife.save_plan(plan, "plan.json")
    assert motelife_network("plan.json").node("n2").status()["plan"] == plan.id
    with pytest.raises(MotelifeError, match="fails its check"):
        motelife_network(plan.model_copy(update={"lifetime": 2 * plan.lifetime}))


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda make: make("absent.toml"), "There is no file .*testing/absent.toml or "),
        (lambda make: make(SITE, reading="absent.py"), "There is no file"),
        (lambda make: make(SITE, modules=["sht31.py"]), "go with `reading`"),
        (lambda make: make(ROOT / "examples/paper/line.toml"), "ideal radio"),
        (lambda make: make({"sink": "0"}), "not a dict"),
        (lambda make: make(SITE).node("n11"), "no node 'n11'.*n1"),
        (lambda make: make(SITE).readings("shed"), "takes no readings"),
        (lambda make: make(SITE).readings(count=0), "count must be 1 or more"),
        (lambda make: make(SITE).readings(within_s=float("inf")), "within_s must be"),
        (lambda make: make(SITE).wait(-1), "duration_s must be"),
        (lambda make: make(SITE).inject("kill:n3"), "n3"),
        (lambda make: make(SITE).inject("flood"), "no such fault"),
    ],
)
def test_misuse_is_refused_with_its_cause(motelife_network, misuse, words):
    with pytest.raises(InputError, match=words):
        misuse(motelife_network)


def test_the_manual_gives_every_public_name_and_signature():
    page = (ROOT / "docs/testing.md").read_text(encoding="utf-8")
    names = [*testing.__all__, *testing.Reading.__annotations__]
    for kind in (testing.NetworkFactory, testing.Network, testing.Node):
        for name, member in vars(kind).items():
            if inspect.isfunction(member) and (name == "__call__" or not name.startswith("_")):
                own = [each.replace(annotation=each.empty) for each in inspect.signature(member).parameters.values()]
                names.append(name.replace("__call__", "motelife_network") + str(inspect.Signature(own[1:])))
            elif isinstance(member, property):
                names.append(name)
    assert [name for name in names if f"`{name}`" not in page] == []
