"""`selftest` and `flash` through real mpremote. On boards, the last node is left with a test's reading function."""

from hil_tests.ladder import SLOTFRAME_S


def test_a_running_node_is_tested_and_flashed_again_and_goes_on_delivering(
    operator, rig, ladder, tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "settings"))  # the node keeps its own key
    name = ladder.ids[-1]
    plan = ladder.plan("plan.json")
    operator.run("deploy", "plan.json", "--ports", rig.ports_file)
    (tmp_path / "mine.py").write_text("def read():\n    return b'flashed'\n")

    rig.speed = 5  # the host must feed the board's watchdog in time, and its own pauses do not shrink with the speed
    checks = operator.run("selftest", rig.ports[name], "-o", "board.toml")["checks"]
    flashed = operator.run("flash", rig.ports[name], "--id", name, "--reading", "mine.py", "--site", "plan.json")

    rig.speed = 100
    assert checks and all(check["passed"] for check in checks)
    assert flashed["id"] == name
    assert {node["plan"] for node in operator.run("status", "--ports", rig.ports_file)} == {plan.id}
    operator.monitor()
    readings = tmp_path / "readings.jsonl"
    assert operator.wait(100 * SLOTFRAME_S, until=lambda: b"flashed".hex() in readings.read_text())
