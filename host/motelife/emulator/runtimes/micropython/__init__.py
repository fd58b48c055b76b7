"""Runs each emulated node in a real MicroPython process, on the files that `flash` installs."""
