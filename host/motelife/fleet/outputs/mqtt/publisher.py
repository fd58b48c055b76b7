"""`--mqtt`: publishes each message at least once. The cursor passes it only when the broker has accepted it."""

import json
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice

from motelife.fleet.gateway.journal import READING, Message
from motelife.fleet.outputs.courier import DeliveryError, Output
from motelife.fleet.outputs.feed import Feed
from motelife.fleet.outputs.mqtt.broker import Broker
from motelife.fleet.outputs.mqtt.connection import Connection, OnCommand
from motelife.fleet.outputs.mqtt.discovery import announcements
from motelife.fleet.outputs.mqtt.topics import topic_of
from motelife.fleet.outputs.values import Decoders, reading_of


class Publisher(Output):
    name = "mqtt"

    def __init__(
        self, broker: Broker, decoders: Decoders, on_command: OnCommand | None, warn: Callable[[str], None]
    ) -> None:
        self._broker, self._decoders, self._on_command, self._warn = broker, decoders, on_command, warn
        self._connection: Connection | None = None
        self._announcements: Iterator[tuple[str, str]] = iter(())
        self._in_flight: deque[tuple[int, int | None, str]] = deque()  # id, row (None for discovery) and topic
        self._was_refused = False  # then messages go singly, so that those behind a refused one are not repeated
        self._warned: set[str] = set()

    def deliver(self, feed: Feed) -> bool:
        try:
            if not self._connection:
                self._connection = Connection(self._broker, self._on_command, self._warn_once)
                self._announcements = announcements(self._decoders)  # a broker that restarts may have lost them
            self._fill_window(self._connection, feed)
            if not (is_busy := bool(self._in_flight) or not self._connection.window):
                feed.save()
            self._connection.serve()
            self._take_outcomes(self._connection, feed)
        except BaseException:
            self.close(feed)
            raise
        return is_busy

    def close(self, feed: Feed) -> None:
        self._in_flight.clear()
        if self._connection:
            self._connection.close()
            self._connection = None

    def _fill_window(self, connection: Connection, feed: Feed) -> None:
        for topic, payload in islice(self._announcements, connection.window - len(self._in_flight)):
            self._in_flight.append((connection.publish(topic, payload, retain=True), None, topic))
        window = min(connection.window, 1) if self._was_refused else connection.window
        if (room := window - len(self._in_flight)) > 0:
            for message in feed.take(room):
                topic, payload = self._addressed(message)
                self._in_flight.append((connection.publish(topic, payload), message.row, topic))

    def _addressed(self, message: Message) -> tuple[str, str]:
        if message.kind != READING:
            return topic_of(message.kind, json.loads(message.text).get("node")), message.text
        reading = reading_of(message, self._decoders)
        return topic_of(READING, reading["node"]), json.dumps(reading)

    def _take_outcomes(self, connection: Connection, feed: Feed) -> None:
        while self._in_flight and self._in_flight[0][0] in connection.outcomes:
            message_id, row, topic = self._in_flight.popleft()
            refusal = connection.outcomes.pop(message_id)
            if row is not None:
                self._was_refused = bool(refusal)
                if refusal:
                    raise DeliveryError(f"The MQTT broker refuses the topic {topic}: {refusal}.")
                feed.confirm(row)
            elif refusal:  # readings must not wait for these
                self._warn_once(f"The MQTT broker refuses Home Assistant's discovery messages: {refusal}.")

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._warn(text)
