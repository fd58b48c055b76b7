"""What a node on an emulated processor has used: instructions, heap and collections."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # every run asks for its nodes' usage, and few need an ARM processor
    from motelife.emulator.runtimes.cortex_m.processor import Processor


class Collection(NamedTuple):
    at_s: float  # on the site's clock
    duration_us: float
    is_automatic: bool  # an allocation found no room, where otherwise the program asked for it
    radio_awake: bool  # so it fell inside an exchange


class Usage:
    """Over all of the node's boots. The heap is followed from outside, at each allocation, to within 64 bytes."""

    def __init__(self, processor: "Processor", heap_bytes: int) -> None:
        self.heap_bytes = heap_bytes
        self.collections: list[Collection] = []
        self._processor = processor
        self._earlier_live_bytes = 0

    @property
    def instructions(self) -> int:
        return int(self._processor.state.instructions)

    @property
    def heap_free_least_bytes(self) -> int:
        """The heap less the most that was ever live."""
        return max(0, self.heap_bytes - max(self._earlier_live_bytes, int(self._processor.state.most_live_bytes)))

    @property
    def collections_in_exchanges(self) -> list[Collection]:
        """The automatic ones, which the firmware could not time."""
        return [each for each in self.collections if each.is_automatic and each.radio_awake]

    def heap_free_bytes(self) -> int:
        """What a collection would leave free now."""
        return self.heap_bytes - self._processor.live_bytes()

    def end_phase(self) -> int:
        """The least free heap since the last call, or else since the first boot."""
        state = self._processor.state
        live_bytes, state.most_live_bytes = int(state.most_live_bytes), self._processor.live_bytes()
        self._earlier_live_bytes = max(self._earlier_live_bytes, live_bytes)
        return max(0, self.heap_bytes - live_bytes)


def usage_of(runtime: object, name: str) -> Usage | None:
    """None for a node on any other runtime."""
    usage: Usage | None = getattr(runtime, "usage", {}).get(name)
    return usage
