"""The radio chip, and the air between chips."""
