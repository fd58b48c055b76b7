"""Rare jobs load their code when they begin, with an import inside a function, and give its heap back through this."""

import sys


def unload(name: str) -> None:
    """`flash` moves the methods that only this module needs into it, and lists each with its class in GUESTS."""
    module = sys.modules.pop(name, None)
    if module:
        guests = getattr(module, "GUESTS", ())
        for at in range(0, len(guests), 2):
            setattr(guests[at], guests[at + 1], None)  # after `delattr`, the collector would still find it there
        package, _, leaf = name.rpartition(".")
        if package:
            delattr(sys.modules[package], leaf)
