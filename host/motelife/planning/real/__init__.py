"""Planning for the AT86RF215 under this firmware."""
