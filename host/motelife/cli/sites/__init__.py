"""The commands that write a scenario."""
