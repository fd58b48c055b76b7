"""Planning for a real radio under this firmware."""
