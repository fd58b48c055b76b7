"""Raw measurements of the radio and the board, for `motelife selftest` to judge. A running node never loads this."""


def measure() -> "dict[str, object]":
    return {}
