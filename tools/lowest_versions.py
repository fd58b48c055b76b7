"""Prints each of the product's dependencies at the lowest version that pyproject.toml allows, for `pip install`."""

import re
import sys
import tomllib
from pathlib import Path

_AT_LEAST = re.compile(r"([\w.-]+)>=([\w.]+)(,.*)?")


def lowest_versions(pyproject: str) -> list[str]:
    pins = []
    for dependency in tomllib.loads(pyproject)["project"]["dependencies"]:
        if not (found := _AT_LEAST.fullmatch(dependency)):
            sys.exit(f'pyproject.toml gives "{dependency}" no lowest version. Write it as name>=version.')
        pins.append(f"{found[1]}=={found[2]}")
    return pins


if __name__ == "__main__":
    print(*lowest_versions((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")), sep="\n")
