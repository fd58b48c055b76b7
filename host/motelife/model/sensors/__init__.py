"""How the payload of a reading becomes named values."""
