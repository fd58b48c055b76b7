"""Asking a network about itself: `survey` and `status`."""
