"""The protocol and the firmware under real MicroPython."""

import random
import tracemalloc
from pathlib import Path

import pytest

from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.micropython import interpreter
from motelife.errors import MotelifeError
from motelife.synthetic import chain
from motelife_protocol.control import messages, serial_framing
from tests.micropython import PACKAGES, run_script
from tests.protocol.exercise import exercise

HERE = Path(__file__).parent
ROUNDS = 1500


def test_every_module_imports():
    paths = [path.relative_to(package.parent) for package in PACKAGES[:2] for path in package.rglob("*.py")]
    modules = {".".join(path.with_suffix("").parts).removesuffix(".__init__") for path in paths}

    assert set(run_script(HERE / "import_all.py", *modules)) == modules > {"motelife_firmware.node"}


@pytest.mark.parametrize("seed", [1, 2])
def test_decoders_agree_on_arbitrary_bytes_and_never_raise_hang_or_grow(seed):
    theirs = run_script(HERE / "exercise.py", seed, ROUNDS, heap="256K")

    assert theirs["results"] == exercise(seed, ROUNDS)
    assert all(0.1 * ROUNDS < accepted < ROUNDS for accepted, _ in theirs["results"].values())
    assert theirs["growth_bytes"] <= 0


def test_an_endless_line_does_not_grow_the_decoder_under_cpython():
    decoder, piece = serial_framing.Decoder(), b"#" + b"A" * 20_000
    tracemalloc.start()
    try:
        for _ in range(5):
            decoder.feed(piece)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()

    assert peak_bytes < 2000 and decoder.feed(serial_framing.encode(b"after")) == [b"after"]


def replies_to_arbitrary_requests(runtime):
    """With sound checksums, so that they reach the node's own decoders. Each is a kind, a number and a result."""
    chance, decoder, replies = random.Random(3), serial_framing.Decoder(), []
    with Site(chain(1), runtime=runtime, on_bench=True) as site:
        site.power_off("0")
        site.run_for(10)
        for number in range(600):
            arguments = bytes(
                chance.choice((0, 0, 1, 2, 255, chance.randrange(256))) for _ in range(chance.randrange(20))
            )
            request = bytes((chance.randrange(16), 1 + number % 255)) + arguments
            site.boards["1"].host_write(serial_framing.encode(request))
            site.run_for(0.3)
            replies += [reply[:3] for reply in decoder.feed(site.boards["1"].host_read())]
        assert site.boards["1"].watchdog_resets == 0
    return [reply for reply in replies if reply[1]]


def test_a_node_replies_to_arbitrary_requests_alike():
    replies = replies_to_arbitrary_requests("micropython")

    assert replies == replies_to_arbitrary_requests("cpython")
    assert {reply[2] for reply in replies} >= {messages.OK, messages.UNKNOWN, messages.MALFORMED, messages.REFUSED}


def test_a_missing_micropython_is_an_error_with_a_reason(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("motelife.emulator.runtimes.conda_forge.user_cache_path", lambda _: tmp_path)
    monkeypatch.setattr("motelife.emulator.runtimes.conda_forge.find_spec", lambda _: None)

    with pytest.raises(MotelifeError, match=r"no `micropython` on PATH, and py-rattler"):
        interpreter.find_micropython()
