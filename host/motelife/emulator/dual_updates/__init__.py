"""Emulates the dual updates: their firmware, on the paper's ideal radio with continuous power and rate."""
