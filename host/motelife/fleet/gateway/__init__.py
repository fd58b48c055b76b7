"""The sink's port: records come up through it, and requests go down over the air."""
