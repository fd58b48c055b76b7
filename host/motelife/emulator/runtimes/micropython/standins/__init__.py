"""What a board has and MicroPython's Unix port lacks. This package runs inside each node's process.

Its modules import each other relatively, because there it is the top-level package `standins`.
"""
