"""Says how the user's code failed in an emulation, and what it looked for in vain."""

from collections.abc import Iterator, Mapping, Sequence
from textwrap import indent

from motelife.emulator.hardware.board import EmulatedBoard

_MOST_FAILURES = 3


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


def _nodes_by_text(texts: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    nodes: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in own:
            nodes.setdefault(text, []).append(name)
    return nodes


def _first_of(names: Sequence[str]) -> str:
    return f"node {names[0]}" + (f" and {len(names) - 1:,} more" if len(names) > 1 else "")
