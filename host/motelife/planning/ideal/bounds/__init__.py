"""Relaxations that prove how long any schedule could last."""
