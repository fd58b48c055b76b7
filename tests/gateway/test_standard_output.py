"""`monitor` against served nodes, when its standard output fails or blocks, and when it is started twice."""

import csv
import fcntl
import json
import os
import subprocess
import sys
from contextlib import closing, suppress

import pytest

from motelife.fleet.gateway.journal import Journal
from motelife.fleet.outputs.descriptors import unread_bytes
from motelife.fleet.serial.port import Host, open_line
from motelife.fleet.serial.wiring import SerialWiring
from tests.command import assert_refused, motelife
from tests.gateway.bench import assert_none_skipped_or_repeated, parsed, query
from tests.gateway.served import FIELD, MISFIT_EVERY
from tests.test_unwritable_output import run_into


def printed(served, count, *flags):
    result = motelife("monitor", served.port, "--count", count, *flags)
    assert result.returncode == 0, result.stderr
    return parsed(result.stdout)


def owed(served):
    """How many readings wait for standard output."""
    with closing(Journal(next(served.state.glob("*.sqlite")))) as journal:
        return journal.count_readings(journal.cursors()["stdout"])


def small_pipe():
    reader, writer = os.pipe()
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    return reader, writer


@pytest.mark.parametrize(
    ("redirection", "reason"),
    [(">/dev/full", "No space left on device"), (">&-", "it is closed"), ("", "its reader has left")],
)
def test_a_failed_output_is_named_in_one_line_and_the_next_run_has_its_readings(served, redirection, reason):
    before = printed(served, 4)
    result = run_into(redirection, "monitor", served.port)
    assert (result.returncode, result.stderr) == (1, f"Cannot write to standard output: {reason}.\n")
    assert owed(served)
    after = printed(served, 1) + printed(served, 30)
    assert len(after) == 31
    assert_none_skipped_or_repeated(before + after)


def test_what_a_reader_leaves_in_the_pipe_goes_to_the_next_run(served, monitor):
    reader, writer = os.pipe()
    gateway = monitor(stdout=writer)
    os.close(writer)
    with open(reader, "rb", buffering=0) as pipe:  # which takes no more than it is asked for
        taken = [json.loads(pipe.readline()) for _ in range(3)]
        gateway.wait_for(lambda: unread_bytes(reader) > 1000)
    assert gateway.end() == 1
    assert gateway.said == [
        "Cannot write to standard output: its reader has left, after taking 3 of the readings, "
        f"up to node {taken[-1]['node']!r}, seq {taken[-1]['seq']}."
    ]
    assert_none_skipped_or_repeated(taken + printed(served, 30))


def test_a_file_that_fills_up_is_left_with_whole_lines(served, monitor, tmp_path):
    path, room_bytes = tmp_path / "readings.jsonl", 1 << 30  # the journal is far smaller, so only this file fills up
    with path.open("wb") as file:
        file.seek(room_bytes - 1000)
        gateway = monitor(stdout=file)
        gateway.limit_files(room_bytes)
        assert (gateway.end(), gateway.said) == (1, ["Cannot write to standard output: File too large."])
    with path.open() as file:
        file.seek(room_bytes - 1000)
        assert_none_skipped_or_repeated(parsed(file.read()) + printed(served, 20))


def test_blocked_outputs_keep_neither_the_port_from_status_nor_monitor_from_ending(served, monitor):
    (reader, writer), (error_reader, error_writer) = small_pipe(), small_pipe()
    os.write(error_writer, bytes(4096))
    gateway = monitor(stdout=writer, stderr=error_writer)
    gateway.wait_for(lambda: unread_bytes(reader) and owed(served) > 60)

    assert motelife("status", "--via", served.port).returncode == 0
    so_far = owed(served)
    gateway.wait_for(lambda: owed(served) > so_far + 10)
    gateway.stop()

    for descriptor in writer, error_reader, error_writer:
        os.close(descriptor)
    with open(reader) as pipe:
        assert_none_skipped_or_repeated(parsed(pipe.read()) + printed(served, owed(served) + 5))


def test_a_second_monitor_is_refused_until_the_first_is_killed(served, monitor, tmp_path):
    with (tmp_path / "first.jsonl").open("w") as file:
        first = monitor(stdout=file)
    first.wait_for(lambda: (tmp_path / "first.jsonl").stat().st_size)
    (tmp_path / "alias").symlink_to(served.port)

    def assert_second_is_refused(port, **environment):
        line = [sys.executable, "-m", "motelife", "monitor", port, "--timeout", "1000"]
        result = subprocess.run(line, env=os.environ | environment, capture_output=True, text=True, timeout=60)
        assert_refused(result, 1, "Another `motelife monitor` is reading the sink")
        assert result.stderr.count("\n") == 1 and not result.stdout

    assert_second_is_refused(served.port)
    assert_second_is_refused(tmp_path / "alias")
    with closing(open_line(Host(SerialWiring(), 60), served.port)):  # the first has lent the port
        assert_second_is_refused(served.port, XDG_STATE_HOME=str(tmp_path))
    first.kill()
    assert len(printed(served, 3)) == 3
    assert not first.lines_with("missing")


def test_csv_has_a_column_for_each_field_and_marks_a_misfit(served):
    result = motelife("monitor", served.port, "--site", served.plan, "--csv", "--count", 4 * MISFIT_EVERY)
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert list(rows[0]) == ["node", "boots", "seq", "time", "payload", FIELD, "count", "error"]
    assert {(row[FIELD], bool(row["error"])) for row in rows} == {("23.45", False), ("", True)}


def test_with_a_database_it_goes_on_without_standard_output(served, monitor, tmp_path):
    def stored():
        with suppress(Exception):  # it is not there yet
            return query(tmp_path / "site.db", "SELECT count(*) FROM readings")[0][0]
        return 0

    with open("/dev/full", "w") as full:
        gateway = monitor("--db", tmp_path / "site.db", stdout=full)
    gateway.await_line("Cannot write to standard output: No space left on device.")
    target = stored() + 30
    gateway.wait_for(lambda: stored() >= target)
    gateway.stop()
    assert len(gateway.lines_with("Cannot write")) == 1
    kept = parsed(motelife("readings", tmp_path / "site.db").stdout)
    assert sorted(map(str, printed(served, len(kept)))) == sorted(map(str, kept))
