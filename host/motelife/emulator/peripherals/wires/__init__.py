"""A board's pins and buses, with the radio and a test's fake devices at their other ends."""
