"""Refuses import circles, type-checking imports included, and source folders of more than 16 files.

import-linter holds the layers. Within a layer modules may import each other, so circles need a check of their own.
"""

import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp

MOST_FILES = 16


def import_circle(packages: list[str]) -> list[str]:
    """One circle, in the order of its imports, or nothing."""
    graph = grimp.build_graph(*packages, exclude_type_checking_imports=False, cache_dir=None)
    try:
        TopologicalSorter({name: graph.find_modules_that_directly_import(name) for name in graph.modules}).prepare()
    except CycleError as error:
        return list(error.args[1])
    return []


def problems(package_folders: list[Path]) -> Iterator[str]:
    sys.path[:0] = [str(folder.resolve().parent) for folder in package_folders]
    if circle := import_circle([folder.name for folder in package_folders]):
        yield f"These modules import each other: {' -> '.join(circle)}"
    for package in package_folders:
        for folder in sorted({path.parent for path in package.rglob("*")}):
            count = sum(path.is_file() and path.suffix not in (".pyc", ".mpy") for path in folder.iterdir())
            if count > MOST_FILES:
                yield f"{folder} has {count} files. Split it into folders of at most {MOST_FILES}."


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit("Usage: python tools/check_layout.py PACKAGE_FOLDER ...")
    sys.exit("\n".join(problems([Path(argument) for argument in sys.argv[1:]])) or 0)
