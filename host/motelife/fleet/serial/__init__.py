"""Requests to one node over its serial port."""
