"""A real broker on loopback: Mosquitto from PATH, else conda-forge's. And a client that listens to it."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from functools import cache
from pathlib import Path

from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion

from motelife.emulator.runtimes.conda_forge import install_once

HOST = "127.0.0.1"
DEADLINE_S = 60


def wait_for(condition, what=lambda: ""):
    deadline_s = time.monotonic() + DEADLINE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"it did not happen in {DEADLINE_S} s. {what()}"
        time.sleep(0.02)
    return result


@cache
def program(name):
    """Debian and conda-forge both put the broker in sbin, which a user's PATH may lack. The package brings openssl."""
    if found := shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"])):
        return found
    prefix = install_once("mosquitto_passwd", ["mosquitto"])  # the name must be that of a program in bin
    return shutil.which(name, path=os.pathsep.join([str(prefix / "bin"), str(prefix / "sbin")]))


class Mosquitto:
    """It keeps its port from one start to the next."""

    def __init__(self, folder):
        self.folder = folder
        with socket.socket() as probe:
            probe.bind((HOST, 0))
            self.port = probe.getsockname()[1]
        self.url = f"mqtt://{HOST}:{self.port}"
        self._child = None

    def start(self, *settings):
        lines = [
            f"user {getpass.getuser()}",  # as root it would turn into a user who cannot read the folder
            f"listener {self.port} {HOST}",
            "max_queued_messages 2000000",
            "set_tcp_nodelay true",
            *(settings or ["allow_anonymous true"]),
        ]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        with (self.folder / "mosquitto.log").open("a") as log:
            self._child = subprocess.Popen([program("mosquitto"), "-c", "mosquitto.conf"], cwd=self.folder, stderr=log)
        wait_for(self._listens)
        return self

    def kill(self):
        if self._child:
            self._child.kill()
            self._child.wait(DEADLINE_S)

    def freeze(self):
        self._child.send_signal(signal.SIGSTOP)

    def unread_bytes(self):
        """What its clients have sent, and it has not read."""
        rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
        return sum(int(row[4].split(":")[1], 16) for row in rows if row[1].endswith(f":{self.port:04X}"))

    def add_user(self, name, password):
        """Returns the setting that makes the broker ask for it."""
        line = [program("mosquitto_passwd"), "-c", "-b", self.folder / "passwords", name, password]
        subprocess.run(line, check=True, timeout=DEADLINE_S)
        return f"password_file {self.folder / 'passwords'}"

    def _listens(self):
        assert self._child.poll() is None, (self.folder / "mosquitto.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0


class Subscriber:
    """Its constructor returns once the broker has confirmed the subscription."""

    def __init__(self, broker, topic="#", login=None, on_message=None):
        self.messages = []
        self.client = client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5, reconnect_on_failure=False)
        subscribed = threading.Event()
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _client, _data, message: (on_message or self.messages.append)(message)
        if login:
            client.username_pw_set(*login)
        client.connect(HOST, broker.port)
        client.loop_start()
        assert subscribed.wait(DEADLINE_S)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, payload, retain=False):
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(DEADLINE_S)

    def under(self, leaf):
        """The JSON of the messages whose topic ends so."""
        return [json.loads(message.payload) for message in self.messages[:] if message.topic.endswith(f"/{leaf}")]


if __name__ == "__main__":  # fails unless a broker starts
    with tempfile.TemporaryDirectory() as scratch:
        Mosquitto(Path(scratch)).start().kill()
