"""Unloads a rare job's code, to free its heap. A job is loaded by an import inside a function; see jobs.py."""

import sys

FLASHED_FOLDER = "motelife/sensor"  # as in main.py
UPDATE_FOLDER = "/update/sensor"


def unload(name: str) -> None:
    """Forget a module, and the methods that `flash` moved into it. MOVED_METHODS lists each one's class and name."""
    module = sys.modules.pop(name, None)
    if module:
        moved = getattr(module, "MOVED_METHODS", ())
        for at in range(0, len(moved), 2):
            setattr(moved[at], moved[at + 1], None)  # after `delattr`, the collector would still find it there
        package, _, leaf = name.rpartition(".")
        if package:
            delattr(sys.modules[package], leaf)


def unload_driver() -> None:
    """Forget the user's reading module, and those beside it."""
    for name, module in list(sys.modules.items()):
        if name == "reading" or "/sensor/" in getattr(module, "__file__", ""):
            del sys.modules[name]
