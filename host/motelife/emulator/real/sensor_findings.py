"""Says how the user's code failed in an emulation, what it looked for in vain, and where it is not as planned."""

from collections.abc import Iterator, Mapping, Sequence
from textwrap import indent

import numpy as np

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.sensor import Sensor
from motelife.fleet.flashing.reading_fit import Observed, disagreements
from motelife.model.scenario import RealScenario

_MOST_FAILURES = 3
_USUAL_SHARE = 0.9  # of calls, which `sample_ms` must cover


def sensor_findings(boards: Mapping[str, EmulatedBoard]) -> Iterator[str]:
    """Each is given once, with the first node that it holds for."""
    boards = {name: board for name, board in boards.items() if any(life.has_imported for life in board.sensor.lives)}
    failures = _nodes_by_text({name: board.sensor.failures for name, board in boards.items()})
    for text, names in list(failures.items())[:_MOST_FAILURES]:
        yield f"Your code failed at {_first_of(names)}:\n{indent(text, '    ')}"
    if missing := _nodes_by_text({name: board.devices.missing for name, board in boards.items()}):
        yield (
            f"Your code found nothing at {', '.join(missing)}. An emulated board has no sensor of its own: "
            "attach a fake one in a test, with pytest's fixture motelife_network."
        )
    for text, names in _nodes_by_text({name: board.devices.clashes for name, board in boards.items()}).items():
        yield f"At {_first_of(names)}, your code {text}."


def reading_disagreements(boards: Mapping[str, EmulatedBoard], planned: RealScenario) -> Iterator[str]:
    observed = {name: seen for name, board in boards.items() if (seen := _observed(board.sensor))}
    if silent := [name for name, seen in observed.items() if seen.size_bytes is None]:
        yield (
            f"At {_first_of(silent)}, read() only ever returned None. With nothing to send, the measured life is "
            "longer than that of a network whose sensors report."
        )
    yield from disagreements(planned, observed)


def _observed(sensor: Sensor) -> Observed | None:
    """The first call may set the sensor up, so it counts only if it is alone. Rare long calls count by their mean."""
    durations_ms = [call.duration_ms for call in sensor.calls if call.size_bytes is not None or not call.failure]
    if not (durations_ms := durations_ms[1:] or durations_ms):
        return None
    return Observed(sensor.largest_bytes, float(max(np.mean(durations_ms), np.quantile(durations_ms, _USUAL_SHARE))))


def _nodes_by_text(texts: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    nodes: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in own:
            nodes.setdefault(text, []).append(name)
    return nodes


def _first_of(names: Sequence[str]) -> str:
    return f"node {names[0]}" + (f" and {len(names) - 1:,} more" if len(names) > 1 else "")
