"""Readings and charge: taking them, queueing them, and choosing their way."""
