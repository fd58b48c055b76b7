"""Runs emulated nodes as real MicroPython on an emulated ARM processor, with instructions counted."""
