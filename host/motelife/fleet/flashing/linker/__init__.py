"""Turns the firmware's source into the few small modules that fit a board's heap. shrink.py gives the steps."""
