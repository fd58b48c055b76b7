"""Talking to nodes over serial ports, whether they are boards or emulated."""
