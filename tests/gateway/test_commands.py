"""`monitor --mqtt-commands`, against served nodes and a real broker. A node's reply counts the commands that it ran."""

import time

from motelife.fleet.outputs.mqtt import commands
from motelife.fleet.outputs.mqtt.commands import CommandQueue
from tests.command import motelife
from tests.gateway.bench import assert_none_skipped_or_repeated, parsed
from tests.gateway.served import FAR, LEVELS, NEAR


def topic(node):
    return f"motelife/{LEVELS.get(node, node)}/command"


def replies(gateway, listener, count):
    gateway.wait_for(lambda: len(listener.under("reply")) >= count)
    return [(each["node"], each["command"], each["reply"], each["error"]) for each in listener.under("reply")]


def test_commands_run_once_and_in_order_and_a_retained_one_never(served, monitor, broker, subscribe, tmp_path):
    broker.start()
    listener = subscribe()
    listener.publish(topic(FAR), "a1", retain=True)
    listener.publish(topic(FAR), "a2")  # while no gateway is there
    gateway = monitor("--mqtt", broker.url, "--mqtt-commands", "--events", tmp_path / "events.jsonl")
    replies(gateway, listener, 1)
    listener.publish(topic(FAR), "a3", retain=True)
    listener.publish(topic(FAR), "", retain=True)
    for node, payload in (FAR, "open"), ("nobody", "01"), (FAR, "ff" * 500), (FAR, "b1"), (FAR, "B2 00\n"):
        listener.publish(topic(node), payload)
    assert motelife("status", "--via", served.port).returncode == 0  # it gets its turn

    told = replies(gateway, listener, 7)
    assert [each for each in told if not each[3]] == [(FAR, "b1", "01b1", None), (FAR, "b200", "02b200", None)]
    errors = {command: error for _, command, _, error in told if error}
    assert len(errors) == 5 and "retained" in errors["a1"] and "retained" in errors["a3"]
    assert "hex" in errors[None] and "nobody" in errors["01"] and "holds up to" in errors["ff" * 500]
    assert f"motelife/{LEVELS[FAR]}/reply" in {message.topic for message in listener.messages}
    gateway.stop()
    assert_none_skipped_or_repeated(listener.under("reading"))
    assert sum(event["event"] == "reply" for event in parsed((tmp_path / "events.jsonl").read_text())) == 7


def test_without_the_flag_no_command_runs(monitor, broker, subscribe):
    broker.start()
    listener, gateway = subscribe(), monitor("--mqtt", broker.url)
    gateway.wait_for(lambda: listener.under("reading"))
    listener.publish(topic(NEAR), "c1")
    target = len(listener.under("reading")) + 60  # 30 slotframes
    gateway.wait_for(lambda: len(listener.under("reading")) >= target)
    gateway.stop()

    gateway = monitor("--mqtt", broker.url, "--mqtt-commands")
    listener.publish(topic(NEAR), "c2", retain=True)  # its refusal shows that the gateway listens
    replies(gateway, listener, 1)
    listener.publish(topic(NEAR), "c3")
    assert replies(gateway, listener, 2)[1:] == [(NEAR, "c3", "01c3", None)]


def test_the_queue_is_bounded_and_each_command_gets_one_reply(monkeypatch):
    queue, told = CommandQueue(), []
    queue.on_reply = told.append

    def offer(numbers):
        for number in numbers:
            queue.offer(topic("n1"), b"%04x" % number, False)

    offer(range(10))
    later_s = time.time() + commands.LONGEST_WAIT_S + 1
    monkeypatch.setattr(time, "time", lambda: later_s)
    offer(range(10, commands.MOST_WAITING + 1))
    queue.expire()
    queue.close()
    offer([101])
    assert [int(each["command"], 16) for each in told] == [100, *range(100), 101]
    words = ["are waiting already", *["could not be sent within"] * 10, *["is stopping"] * 91]
    assert all(word in each["error"] for word, each in zip(words, told, strict=True))
