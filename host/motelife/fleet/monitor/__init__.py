"""`monitor`: readings, events and each node's health."""
