"""The points of a sweep, from `--vary KEY=A,B,C`."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from motelife.errors import InputError

MAX_POINTS = 100_000
METHOD_KEY, SEED_KEY = "method", "seed"  # the keys that are not the scenario's

# A comma in quotes or brackets belongs to the value.
_VALUE = re.compile(r"""(?:^|,)((?:"[^"]*"|'[^']*'|\[[^\]]*\]|[^,])*)""")

Values = tuple[str, ...]  # one for each key, as typed


@dataclass(frozen=True)
class Grid:
    axes: dict[str, Values]

    def __post_init__(self) -> None:
        if (count := math.prod(map(len, self.axes.values()))) > MAX_POINTS:
            raise InputError(f"These values make {count:,} combinations, and the limit is {MAX_POINTS:,}.")

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def __iter__(self) -> Iterator[Values]:
        """The last key changes fastest."""
        return product(*self.axes.values())


def parse_grid(variations: Sequence[str]) -> Grid:
    axes: dict[str, Values] = {}
    for variation in variations:
        key, _, text = (part.strip() for part in variation.partition("="))
        values = tuple(value.strip() for value in _VALUE.findall(text))
        if not key or not all(values):
            raise InputError(f'--vary "{variation}": write KEY=A,B,C, such as defaults.period_s=10,60,300.')
        if key in axes or len(set(values)) < len(values):
            raise InputError(f'--vary "{variation}": give each key once, and each of its values once.')
        axes[key] = values
    return Grid(axes)
