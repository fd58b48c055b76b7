"""An emulated board and its parts, in virtual time. None of it knows which interpreter runs the firmware."""
