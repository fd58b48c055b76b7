"""The node: runs on boards, under the Unix port of MicroPython and under CPython."""
