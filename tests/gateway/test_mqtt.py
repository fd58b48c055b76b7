"""`monitor --mqtt`, against a real Mosquitto."""

import gc
import itertools
import json
import re
import select
import subprocess
import sys
import time
from contextlib import closing
from types import SimpleNamespace

import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jinja2.sandbox import ImmutableSandboxedEnvironment

from motelife.fleet.outputs.courier import DeliveryError
from motelife.fleet.outputs.feed import Feed
from motelife.fleet.outputs.mqtt import connection
from motelife.fleet.outputs.mqtt.broker import PASSWORD, PASSWORD_FILE, USERNAME, broker_of
from motelife.fleet.outputs.mqtt.discovery import announcements
from motelife.fleet.outputs.mqtt.publisher import Publisher
from motelife.fleet.outputs.mqtt.topics import node_of, topic_of
from tests.command import assert_refused
from tests.gateway.bench import AWKWARD, Delivery, reading, sensor
from tests.gateway.mosquitto import DEADLINE_S, HOST, program, wait_for

SECRET = "hunter2secret"
# As Home Assistant matches a topic, after its prefix.
DISCOVERY_TOPIC = re.compile(r"homeassistant/sensor/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config")


def publishing(folder, url, decoders=None, ca_file=None, warn=pytest.fail, **environment):
    return Delivery(folder, Publisher(broker_of(url, ca_file, environment), decoders or {}, None, warn))


def test_each_id_takes_one_level_of_its_topics(tmp_path, broker, subscribe):
    broker.start()
    listener, nodes = subscribe("motelife/+/reading"), [*AWKWARD, "nul\0"]
    with publishing(tmp_path, broker.url) as run:
        run.add(*(reading(0, node) for node in nodes))
    wait_for(lambda: len(listener.messages) == len(nodes))
    assert [node_of(message.topic) for message in listener.messages] == nodes
    assert listener.under("reading") == [reading(0, node) for node in nodes]
    assert not run.events


@settings(derandomize=True)
@given(st.text(st.characters(codec="utf-8") | st.sampled_from("/#+%2F"), min_size=1))
def test_any_id_can_be_read_back_from_its_topic(node):
    topic = topic_of("reading", node)
    assert node_of(topic) == node and topic.count("/") == 2 and topic.isprintable() and not set("#+") & set(topic)


def test_health_and_other_events_have_their_topics(tmp_path, broker, subscribe):
    broker.start()
    listener = subscribe()
    events = [{"event": "health", "node": "n1"}, {"event": "gap", "node": "n1"}, {"event": "port-back"}]
    with publishing(tmp_path, broker.url) as run:
        run.add(*events)
    wait_for(lambda: len(listener.messages) == 3)
    assert [(message.topic, json.loads(message.payload), message.qos) for message in listener.messages] == [
        ("motelife/n1/health", events[0], 1),
        ("motelife/n1/event", events[1], 1),
        ("motelife/event", events[2], 1),
    ]


def test_a_reply_that_is_too_large_is_left_out_but_a_reading_waits(tmp_path, broker, subscribe):
    broker.start("allow_anonymous true", "max_packet_size 500")
    listener, warnings = subscribe(), []
    with publishing(tmp_path, broker.url, warn=warnings.append) as run:
        run.add({"event": "reply", "node": "n1", "command": "ff" * 240}, reading(0), reading(1, payload="ff" * 240))
        assert "motelife/n1/reading: Packet too large" in run.await_event("output-lost")["cause"]
        wait_for(lambda: listener.messages)
        assert [json.loads(message.payload) for message in listener.messages] == [reading(0)]
        assert len(warnings) == 1 and "too large" in warnings[0]
        broker.kill()
        broker.start()
        run.await_cursor("mqtt")


def test_a_broker_that_retains_nothing_gets_everything_with_a_warning(tmp_path, broker, subscribe):
    broker.start("allow_anonymous true", "retain_available false")
    listener, warnings = subscribe(), []
    with publishing(tmp_path, broker.url, {"n1": sensor()}, warn=warnings.append) as run:
        run.add(reading(0))
    wait_for(lambda: listener.under("reading") and listener.under("config"))
    assert len(warnings) == 1 and "retains nothing" in warnings[0]


def test_a_broker_without_acknowledgements_is_named_as_the_cause(tmp_path, broker):
    broker.start("allow_anonymous true", "max_qos 0")
    with publishing(tmp_path, broker.url) as run:
        assert "QoS 1" in run.await_event("output-lost")["cause"]


def test_a_command_that_came_while_the_host_slept_amid_a_poll_is_dropped(broker, subscribe, monkeypatch):
    broker.start()
    sender, offered = subscribe("nothing"), []
    line = connection.Connection(broker_of(broker.url, None, {}), lambda *each: offered.append(each), pytest.fail)

    def publish_and_serve(payload):
        sender.publish("motelife/n1/command", payload)
        line.serve()

    wait_for(lambda: publish_and_serve("01") or offered)
    dates_s = itertools.chain([time.time()], itertools.repeat(time.time() + 3600))
    sender.publish("motelife/n1/command", "02")
    select.select([line._client.socket()], [], [], DEADLINE_S)
    offered.clear()
    monkeypatch.setattr(connection, "time", SimpleNamespace(time=dates_s.__next__, monotonic=time.monotonic))
    with closing(line), pytest.raises(DeliveryError, match="unattended"):
        line.serve()
    assert not offered


def test_discovery_is_retained_and_its_templates_pick_each_value_from_a_real_reading(tmp_path, broker, subscribe):
    fields = [*(name for name in AWKWARD if name.isprintable()), "battery", "--battery"]
    decoders = dict.fromkeys(AWKWARD, sensor(fields, f"<{len(fields)}B", units=["°C"] * len(fields)))
    broker.start()
    listener = subscribe("motelife/#")
    with publishing(tmp_path, broker.url, decoders) as run:
        for node in AWKWARD:
            health = {"event": "health", "node": node, "battery_v": 3.6}
            run.add(reading(0, node, "ff"), reading(1, node, bytes(range(len(fields))).hex()), health)
    late, expected = subscribe("homeassistant/#"), len(AWKWARD) * (len(fields) + 1)
    wait_for(lambda: len(late.messages) == expected and len(listener.messages) == 3 * len(AWKWARD))

    assert all(message.retain and DISCOVERY_TOPIC.fullmatch(message.topic) for message in late.messages)
    configs = late.under("config")
    assert len({config["unique_id"] for config in configs}) == expected
    assert len({config["device"]["identifiers"][0] for config in configs}) == len(AWKWARD)
    for config in configs:
        states = [json.loads(each.payload) for each in listener.messages if each.topic == config["state_topic"]]
        template = ImmutableSandboxedEnvironment().from_string(config["value_template"])
        shown = ["3.6"] if config["name"] == "Battery" else ["None", str(fields.index(config["name"]))]
        assert [template.render(value_json=state) for state in states] == shown
        assert states[0]["node"] == config["device"]["name"]


def test_no_two_entities_share_an_id():
    names = ["a", "a_", "_a", "a_a", "a-", "-a", "a--a", "a-2d", "A"]
    made = list(announcements(dict.fromkeys(names, sensor(names, f"<{len(names)}B"))))
    assert len(made) == len({topic for topic, _ in made}) == len({json.loads(text)["unique_id"] for _, text in made})


def test_a_message_that_the_broker_refuses_is_kept_until_it_is_accepted(tmp_path, broker, subscribe):
    (tmp_path / "acl").write_text("topic readwrite motelife/n1/#\n")
    broker.start("allow_anonymous true", f"acl_file {tmp_path / 'acl'}")
    warnings = []
    with publishing(tmp_path, broker.url, {"n1": sensor()}, warn=warnings.append) as run:
        run.add(reading(0), reading(0, "n2"), reading(1))
        assert "motelife/n2/reading: Not authorized" in run.await_event("output-lost")["cause"]
        assert run.dispatch.left_over(run.journal) == {"mqtt": 2}
    assert warnings == ["The MQTT broker refuses Home Assistant's discovery messages: Not authorized."]
    broker.kill()
    broker.start()
    listener = subscribe()
    with publishing(tmp_path, broker.url):
        wait_for(lambda: listener.under("reading") == [reading(0, "n2"), reading(1)])


def test_a_broker_that_dies_with_messages_in_flight_gets_them_again(tmp_path, broker, subscribe):
    broker.start()
    with publishing(tmp_path, broker.url) as run:
        run.add(reading(0))
        run.await_cursor("mqtt")
        broker.freeze()
        run.add(*map(reading, range(1, 300)))
        wait_for(lambda: broker.unread_bytes() > 1000)
        broker.kill()
        run.await_event("output-lost")
    broker.start()
    listener = subscribe()
    with publishing(tmp_path, broker.url):
        wait_for(lambda: [each["seq"] for each in listener.under("reading")] == list(range(1, 300)))


def test_what_a_dying_broker_accepted_goes_again_to_a_subscriber_that_returns_after_monitor(
    tmp_path, broker, subscribe, monkeypatch
):
    monkeypatch.setattr("motelife.fleet.outputs.mqtt.publisher._PASSING_ON_S", 60.0)  # however slow this test is
    log = broker.folder / "mosquitto.log"
    broker.start()
    first = subscribe()
    with publishing(tmp_path, broker.url) as run:
        run.add(reading(0))
        wait_for(lambda: first.under("reading"))
        run.add(reading(1))  # which the broker acknowledges after the first
        wait_for(lambda: len(first.under("reading")) == 2)
        broker.kill()
        run.await_event("output-lost")
        connected = log.read_text().count("New client connected")
        broker.start()
        wait_for(lambda: log.read_text().count("New client connected") > connected)
        second = subscribe()

        wait_for(lambda: second.under("reading") == [reading(0), reading(1)])


def test_reconnecting_leaves_no_descriptor_open(broker):
    broker.start("allow_anonymous false")
    publisher = Publisher(broker_of(broker.url, None, {}), {}, None, pytest.fail)
    gc.collect()
    before = psutil.Process().num_fds()
    for _ in range(5):
        with pytest.raises(DeliveryError, match="Not authorized"):
            wait_for(lambda: not publisher.deliver(Feed("mqtt", pytest.fail)))
    assert psutil.Process().num_fds() == before


@pytest.mark.parametrize("source", [PASSWORD, PASSWORD_FILE])
def test_the_login_comes_from_the_environment_or_a_file(tmp_path, broker, source):
    broker.start(broker.add_user("gateway", SECRET))

    def login(password):
        (tmp_path / "credential").write_text(password + "\n")
        return {USERNAME: "gateway", source: password if source == PASSWORD else str(tmp_path / "credential")}

    with publishing(tmp_path, broker.url, **login(SECRET + "!")) as run:
        run.add(reading(0))
        assert run.await_event("output-lost")["cause"] == (
            f"The MQTT broker refuses the connection: Not authorized. Check {USERNAME} and {PASSWORD}, or its file."
        )
    with publishing(tmp_path, broker.url, **login(SECRET)) as run:
        run.await_cursor("mqtt")
    assert SECRET not in repr(broker_of(broker.url, None, login(SECRET)))


@pytest.mark.parametrize(
    ("name", "is_trusted", "scheme", "words"),
    [
        (f"IP:{HOST}", True, "mqtts", None),
        (f"IP:{HOST}", False, "mqtts", "its certificate is not trusted"),
        ("DNS:other.invalid", True, "mqtts", "its certificate is for another name"),
        (f"IP:{HOST}", False, "mqtt", "Check mqtt:// against mqtts://"),
    ],
)
def test_tls_verifies_the_broker(tmp_path, broker, name, is_trusted, scheme, words):
    line = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem -out cert.pem -subj /CN=t"
    (tmp_path / "openssl.cnf").write_text("[req]\ndistinguished_name = req\n")
    options = "-config", "openssl.cnf", "-addext", f"subjectAltName={name}"
    subprocess.run([program("openssl"), *line.split(), *options], cwd=tmp_path, check=True, timeout=60)
    broker.start("allow_anonymous true", "certfile cert.pem", "keyfile key.pem")
    url = broker.url.replace("mqtt", scheme)
    with publishing(tmp_path, url, ca_file=tmp_path / "cert.pem" if is_trusted else None) as run:
        run.add(reading(0))
        if words:
            assert words in run.await_event("output-lost")["cause"]
        else:
            run.await_cursor("mqtt")


@pytest.mark.parametrize(
    ("arguments", "environment", "words"),
    [
        (["--mqtt", f"mqtt://me:{SECRET}@{HOST}"], {}, "seems to hold a user name or a password"),
        ([f"--mqt=mqtts://me:{SECRET}/#@{HOST}"], {}, "seems to hold"),
        ([f"mqtt://me:{SECRET}@{HOST}"], {}, "seems to hold"),
        (["--db", f"mqtt:/me:{SECRET}@{HOST}"], {}, "seems to hold"),
        (["--mqtt-commands", f"me:{SECRET}@{HOST}"], {}, "seems to hold"),
        (["--mqtt", f"mqtt://me:{SECRET}"], {}, "--mqtt takes mqtt://HOST:PORT"),
        (["--mqtt", f"mqtt://{HOST}?password={SECRET}"], {}, "--mqtt takes"),
        (["--mqtt", f"mqtt://[{SECRET}"], {}, "--mqtt takes"),
        (["--mqtt", f"mqtt://{HOST}:70000"], {}, "--mqtt takes"),
        (["--mqtt", ""], {}, "--mqtt takes"),
        (["--mqtt", f"mqtt://{HOST}"], {PASSWORD: SECRET}, f"Set {USERNAME}"),
        (["--mqtt", f"mqtt://{HOST}"], {USERNAME: "me", PASSWORD_FILE: SECRET}, "No such file"),
        (["--mqtt", f"mqtt://{HOST}"], {PASSWORD: SECRET, PASSWORD_FILE: SECRET}, "Keep one"),
        (["--mqtt", f"mqtt://{HOST}"], {USERNAME: f"me\n{SECRET}"}, "must be printable"),
        (["--mqtt", f"mqtts://{HOST}", "--mqtt-ca", SECRET], {}, "No such file"),
        (["--mqtt", f"mqtts://{HOST}", "--mqtt-ca", __file__], {}, "holds no certificate"),
        (["--mqtt", f"mqtt://{HOST}", "--mqtt-ca", __file__], {}, "is for TLS"),
        (["--mqtt-commands"], {}, "needs a broker"),
    ],
)
def test_a_mistake_is_explained_without_the_password(run, monkeypatch, arguments, environment, words):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    result = run("monitor", "nowhere", *arguments)
    assert_refused(result, 2, words)
    assert SECRET not in result.stderr + result.stdout


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "paho", None)
    assert_refused(run("monitor", "nowhere", "--mqtt", f"mqtt://{HOST}"), 1, "pip install 'motelife[mqtt]'")
