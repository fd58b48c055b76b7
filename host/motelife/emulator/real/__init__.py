"""Emulated boards with AT86RF215 radios, which run the real firmware in virtual time."""
