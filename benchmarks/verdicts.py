"""A benchmark's results against their targets."""

import sys
from collections.abc import Sequence
from typing import NoReturn

Result = tuple[str, str, str, bool]  # case, measured, target, whether it is met


def conclude(results: Sequence[Result]) -> NoReturn:
    """Prints a Markdown table, and exits 1 if a target was missed."""
    print("| Case | Measured | Target | Met |\n|---|---|---|---|")
    for case, measured, target, met in results:
        print(f"| {case} | {measured} | {target} | {'yes' if met else 'NO'} |")
    sys.exit(0 if all(met for *_, met in results) else 1)
