import json
import math

import pytest

from motelife.errors import MotelifeError
from motelife.files.plan import save_plan
from motelife.files.scenario import with_overrides
from motelife.fleet.selftest import selftest
from motelife.planning import make_plan
from tests.boards.bench import NODE, two_nodes


def test_a_sound_board_passes_without_transmitting_and_runs_again(bench, capsys):
    sent = []
    bench.site.medium.send = sent.append

    bench.motelife("selftest", NODE, "--json")

    result = json.loads(capsys.readouterr().out)
    assert len(result["checks"]) == 6 and all(check["passed"] for check in result["checks"])
    assert result["battery_v"] == pytest.approx(bench.board.battery_mv() / 1000, abs=0.06)
    assert not sent and not bench.board.chip.rejected
    assert bench.status().name == NODE


def test_a_slow_board_fails_until_the_plan_uses_its_profile(make_bench, tmp_path, capsys):
    truth = {"spi_call_us": 180, "spi_byte_us": 3, "hash_byte_us": 2, "collect_us": 4000, "clock_step_us": 3906.25}
    bench = make_bench("nucleo-l476rg", board=truth | {"wake_us": 2500, "wake_jitter_us": 300})
    with pytest.raises(
        MotelifeError, match="spi_call_us, spi_byte_us, hash_byte_us, collect_us, clock_step_us, wake_us"
    ):
        bench.motelife("selftest", NODE)
    assert "WORSE" in capsys.readouterr().out

    bench.motelife("selftest", NODE, "-o", tmp_path / "board.toml")

    scenario = with_overrides(two_nodes("nucleo-l476rg"), [f"board.profile={tmp_path / 'board.toml'}"])
    assert {name: getattr(scenario.board, name) for name in truth} == pytest.approx(truth, rel=0.03)
    assert scenario.board.wake_us + scenario.board.wake_jitter_us == pytest.approx(2800, rel=0.05)
    save_plan(make_plan(scenario), tmp_path / "plan.json")
    bench.motelife("selftest", NODE, "--site", tmp_path / "plan.json")


def reading(change):
    """A fault that changes what SPI reads."""

    def apply(board):
        read = board.chip.read
        board.chip.read = lambda address, *others: change(address.to_bytes(2), bytes(read(address, *others)))

    return apply


def stuck_irq(level):
    def apply(board):
        board.chip.irq_rises_us = lambda now_us: now_us if level else math.inf

    return apply


def identity(answer):
    return reading(lambda command, data: answer if command == b"\x00\x0d" else data)


@pytest.mark.parametrize(
    ("fault", "check", "advice"),
    [
        (reading(lambda _, data: bytes(len(data))), "identity", "MISO"),
        (identity(b"\x35\x03"), "identity", "no modem"),
        (identity(b"\x34\x01"), "identity", "errata"),
        (reading(lambda _, data: data.replace(b"\x55", b"\x54")), "registers", "1 of 256"),
        (stuck_irq(False), "interrupt line", "stays low"),
        (stuck_irq(True), "interrupt line", "stays high"),
        (lambda board: setattr(board.chip, "reset", lambda now_us: None), "reset line", "RSTN"),
    ],
)
def test_each_fault_of_the_wiring_is_named(pico, fault, check, advice):
    fault(pico.board)

    failed = [each for each in selftest(pico.host, NODE).checks if not each.passed]

    assert [each.name for each in failed] == [check] and advice in failed[0].detail


def test_a_board_with_little_memory_gets_a_smaller_queue_or_fails(nucleo):
    def with_free_bytes(free_bytes):
        with nucleo.repl() as repl:
            repl.fs_writefile("boot.py", b"import gc\ngc.mem_free = lambda: %d" % free_bytes)
        result = selftest(nucleo.host, NODE)
        return result.checks[-1].passed, result.figures[-1].measured, result.figures[-1].holds

    assert with_free_bytes(30_000) == (True, 15_000, False)
    assert with_free_bytes(15_000) == (False, 2048, False)


def test_a_failed_board_writes_no_profile(pico, tmp_path):
    stuck_irq(False)(pico.board)

    with pytest.raises(MotelifeError, match="Check IRQ"):
        pico.motelife("selftest", NODE, "-o", tmp_path / "board.toml")

    assert not (tmp_path / "board.toml").exists()


def test_a_board_without_the_firmware_is_sent_to_flash(pico):
    with pico.repl() as repl:
        repl.fs_rmfile("main.py")

    with pytest.raises(MotelifeError, match="motelife flash"):
        pico.motelife("selftest", NODE)


def test_a_crystal_that_does_not_start_is_named(nucleo):
    with nucleo.repl() as repl:
        repl.fs_writefile("boot.py", b"import stm\nstm.mem32[stm.RCC + stm.RCC_BDCR] = 0x8200")  # the RTC is on the LSI

    with pytest.raises(MotelifeError, match="crystal did not start"):
        nucleo.motelife("selftest", NODE)
