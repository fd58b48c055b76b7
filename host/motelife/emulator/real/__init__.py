"""Emulated boards with real radios, which run the real firmware in virtual time."""
