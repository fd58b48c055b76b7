"""The data that waits at a node. On the ideal radio data is a fluid, which can be split at any point."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

_MAX_PIECES = 20_000


class Backlog:
    """Amounts in nats, by the slotframe in which they were sensed and by their origin. The oldest leave first."""

    def __init__(self, limit_nats: float) -> None:
        self._limit_nats = limit_nats
        self._pieces: dict[tuple[float, float], float] = {}

    def add(self, values: "Sequence[float]") -> None:
        """Take a data packet's values. What does not fit is lost."""
        room = self._limit_nats - sum(self._pieces.values())
        for index in range(0, len(values) - 2, 3):
            key, nats = (values[index + 1], values[index]), min(values[index + 2], room)
            if nats > 0 and len(self._pieces) < _MAX_PIECES:
                self._pieces[key] = self._pieces.get(key, 0.0) + nats
                room -= nats

    def take(self, room: float) -> list[float]:
        """The values of a data packet that holds at most this many nats."""
        values: list[float] = []
        for key in sorted(self._pieces):
            if room <= 0:
                break
            nats = self._pieces.pop(key)
            if nats > room:
                self._pieces[key], nats = nats - room, room
            values.extend((key[1], key[0], nats))
            room -= nats
        return values
