"""One connection to the broker, in MQTT 5. It has no thread of its own, and is not used again once it has failed."""

import math
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from motelife.fleet.outputs.courier import DeliveryError
from motelife.fleet.outputs.mqtt.broker import PASSWORD, USERNAME, Broker
from motelife.fleet.outputs.mqtt.topics import COMMANDS

OnCommand = Callable[[str, bytes, bool], None]  # the topic, the payload, and whether it is retained

_KEEPALIVE_S = 30
_REPLY_S = 30.0  # for the broker to accept the connection, or a message
_POLL_S = 0.1
_MOST_IN_FLIGHT = 100
_MOST_INCOMING_BYTES = 16_384  # the broker keeps larger packets to itself
_PUBLISH_HEADER_BYTES = 10  # at most
_LOGIN_REFUSALS = ("Not authorized", "Bad user name or password")
_HUNG_UP = "The connection to the MQTT broker has ended."
_UNATTENDED = "The connection to the MQTT broker was left unattended, as by a host that sleeps."
TOO_LARGE = "Packet too large"  # an outcome, in MQTT's own words


class Connection:
    """It starts a clean session, which ends with it. So the broker keeps no command for later."""

    def __init__(self, broker: Broker, on_command: OnCommand | None, warn: Callable[[str], None]) -> None:
        self.window = 0  # how many messages may await their acknowledgement. It is 0 until the broker has accepted us.
        self.outcomes: dict[int, str | None] = {}  # by message id: why it was refused, or None. The caller empties it.
        self._on_command, self._warn = on_command, warn
        self._refusal = ""
        self._awaited = 1
        self._most_bytes, self._can_retain = math.inf, True
        self._unsent_id = 0
        self._client = client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5, reconnect_on_failure=False)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_publish, client.on_message = self._on_publish, self._on_message
        client.max_inflight_messages = _MOST_IN_FLIGHT
        if broker.username:
            client.username_pw_set(broker.username, broker.password)  # type: ignore[arg-type]  # it takes bytes too
        if broker.tls:
            client.tls_set_context(broker.tls)
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.MaximumPacketSize = _MOST_INCOMING_BYTES
        try:
            client.connect(broker.host, broker.port, _KEEPALIVE_S, clean_start=True, properties=properties)
            if isinstance(line := client.socket(), socket.socket):
                line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            raise DeliveryError(f"Cannot reach the MQTT broker: {_reason(error)}.") from None
        self._heard_s, self._served_s = time.monotonic(), time.time()

    def publish(self, topic: str, payload: str, retain: bool = False) -> int:
        """At least once. Returns the message's id."""
        if _PUBLISH_HEADER_BYTES + len((topic + payload).encode()) > self._most_bytes:  # the broker would hang up
            self._unsent_id -= 1
            self.outcomes[self._unsent_id] = TOO_LARGE
            return self._unsent_id
        if retain and not self._can_retain:
            self._warn("The MQTT broker retains nothing, so Home Assistant must be listening when monitor connects.")
        if not self._awaited:
            self._heard_s = time.monotonic()
        self._awaited += 1
        sent = self._client.publish(topic, payload, qos=1, retain=retain and self._can_retain)
        if sent.rc:
            raise DeliveryError(_HUNG_UP)
        return sent.mid

    def serve(self) -> None:
        """Waits a moment for the broker, and takes what it has sent."""
        if self._was_unattended(now_s := time.time()):
            raise DeliveryError(_UNATTENDED)
        self._served_s = now_s
        try:
            has_ended = bool(self._client.loop(_POLL_S)) or not self._client.socket()
        except Exception:  # paho raises many kinds on bytes that are not MQTT 5
            raise DeliveryError("The MQTT broker has sent something that is not MQTT 5.") from None
        if self._refusal:
            raise DeliveryError(self._refusal)
        if has_ended:
            raise DeliveryError(_HUNG_UP if self.window else "The MQTT broker hung up. Check mqtt:// against mqtts://.")
        if self._awaited and time.monotonic() > self._heard_s + _REPLY_S:
            raise DeliveryError(f"The MQTT broker has not replied in {_REPLY_S:g} s.")

    def close(self) -> None:
        with suppress(OSError):
            self._client.disconnect()
            if line := self._client.socket():
                line.close()
        # These refer back to us, and the circle would keep the client's descriptors open until the next collection.
        client = self._client
        client.on_connect = client.on_subscribe = client.on_publish = client.on_message = None

    def _was_unattended(self, now_s: float) -> bool:
        """Then a command in the socket's buffer may be hours old."""
        return abs(now_s - self._served_s) > _KEEPALIVE_S

    def _on_connect(self, client: Client, _data: Any, _flags: Any, code: ReasonCode, about: Properties | None) -> None:
        self._awaited -= 1
        if code.is_failure:
            self._refusal = f"The MQTT broker refuses the connection: {code}."
            self._refusal += f" Check {USERNAME} and {PASSWORD}, or its file." * (str(code) in _LOGIN_REFUSALS)
            return
        if not getattr(about, "MaximumQoS", 1):
            self._refusal = "The MQTT broker acknowledges no message. Let it take QoS 1."
            return
        self._most_bytes = getattr(about, "MaximumPacketSize", math.inf)
        self._can_retain = bool(getattr(about, "RetainAvailable", True))
        self.window = min(_MOST_IN_FLIGHT, getattr(about, "ReceiveMaximum", _MOST_IN_FLIGHT))
        if self._on_command:
            # At QoS 0 the broker never repeats a command. Without the option, it would clear the retain flag of one
            # that is published while we are connected.
            client.subscribe(COMMANDS, options=SubscribeOptions(qos=0, retainAsPublished=True))

    def _on_subscribe(self, _client: Client, _data: Any, _id: int, codes: list[ReasonCode], _about: Any) -> None:
        if codes[0].is_failure:
            self._warn(f"The MQTT broker refuses to pass on commands: {codes[0]}.")

    def _on_publish(self, _client: Client, _data: Any, message_id: int, code: ReasonCode, _about: Any) -> None:
        self._awaited -= 1
        self._heard_s = time.monotonic()
        self.outcomes[message_id] = str(code) if code.is_failure else None

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if self._was_unattended(time.time()):  # the host most likely fell asleep within `serve`
            self._refusal = _UNATTENDED
        elif self._on_command:
            self._on_command(message.topic, bytes(message.payload), message.retain)


def _reason(error: OSError) -> str:
    """Without the host's name, which some errors give."""
    if isinstance(error, ssl.SSLCertVerificationError):
        if "mismatch" in error.verify_message:
            return "its certificate is for another name"
        return f"its certificate is not trusted ({error.verify_message}). --mqtt-ca can name its authority"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}). Check mqtt:// against mqtts://"
    if isinstance(error, ConnectionResetError):
        return "it hung up. Check mqtt:// against mqtts://"
    return "it does not reply" if isinstance(error, TimeoutError) else error.strerror or "the connection failed"
