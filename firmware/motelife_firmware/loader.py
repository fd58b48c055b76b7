"""Rare jobs load their code when they begin, with an import inside a function, and give its heap back through this."""

import sys


def unload(name: str) -> None:
    if sys.modules.pop(name, None):
        package, _, module = name.rpartition(".")
        delattr(sys.modules[package], module)
