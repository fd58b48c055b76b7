"""`--mqtt`: publishes each message at least once. The cursor passes it only when the broker has accepted it.

A broker that crashes loses what it had not yet passed on, and one that keeps no sessions has no subscribers when it
starts again. So its last messages are sent again, once the subscribers have had time to return.
"""

import json
import time
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice

from motelife.fleet.gateway.journal import READING, Message
from motelife.fleet.outputs.courier import DeliveryError, Output
from motelife.fleet.outputs.feed import Feed
from motelife.fleet.outputs.mqtt.broker import Broker
from motelife.fleet.outputs.mqtt.connection import TOO_LARGE, Connection, OnCommand
from motelife.fleet.outputs.mqtt.discovery import announcements
from motelife.fleet.outputs.mqtt.topics import topic_of
from motelife.fleet.outputs.values import Decoders, reading_of

_PASSING_ON_S = 2.0  # a broker that has lived so long after it accepted a message has passed that on
# Clients wait longer between tries the longer an outage lasts, so the wait for them is the outage and a bit more.
_RETURNING_S = (1.5, 12.0)  # that bit, and the most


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
        self._accepted: deque[tuple[int, float]] = deque()  # row, and when
        self._lost_s: float | None = None  # when the outage began
        self._resume_s = 0.0

    def deliver(self, feed: Feed) -> bool:
        try:
            if not self._connection:
                self._connection = Connection(self._broker, self._on_command, self._warn_once)
                self._announcements = announcements(self._decoders)  # a broker that restarts may have lost them
            if self._has_resumed(self._connection) or feed.is_ending:
                self._fill_window(self._connection, feed)
            if not (is_busy := bool(self._in_flight) or not self._connection.window):
                feed.save()
            self._connection.serve()
            self._take_outcomes(self._connection, feed)
            self._confirm_accepted(feed, 0.0 if feed.is_ending else _PASSING_ON_S)
        except BaseException:
            if self._lost_s is None and not self._was_refused:
                self._lost_s = time.monotonic()
            self.close(feed)
            raise
        return is_busy

    def close(self, feed: Feed) -> None:
        self._in_flight.clear()
        self._accepted.clear()
        if self._connection:
            self._connection.close()
            self._connection = None

    def _has_resumed(self, connection: Connection) -> bool:
        now_s = time.monotonic()
        if self._lost_s is not None and connection.window:
            self._resume_s = now_s + min(now_s - self._lost_s + _RETURNING_S[0], _RETURNING_S[1])
            self._lost_s = None
        return now_s >= self._resume_s

    def _confirm_accepted(self, feed: Feed, least_age_s: float) -> None:
        while self._accepted and time.monotonic() >= self._accepted[0][1] + least_age_s:
            feed.confirm(self._accepted.popleft()[0])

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
                if refusal == TOO_LARGE and not topic.endswith(f"/{READING}"):  # or one long command would stop it all
                    self._warn_once("Events and replies that are too large for the MQTT broker are not published.")
                    refusal = None
                self._was_refused = bool(refusal)
                if refusal:
                    self._confirm_accepted(feed, 0.0)
                    raise DeliveryError(f"The MQTT broker refuses the topic {topic}: {refusal}.")
                self._accepted.append((row, time.monotonic()))
            elif refusal:  # readings must not wait for these
                self._warn_once(f"The MQTT broker refuses Home Assistant's discovery messages: {refusal}.")

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._warn(text)
