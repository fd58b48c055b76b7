"""Runs the firmware against modelled boards, chips and air, in virtual time."""
