"""Runs all emulated nodes in this process, on a copy of the firmware that counts its own opcodes."""
