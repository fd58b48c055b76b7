"""The way back to the user's code on a node: commands for it, and updates of it over the air."""
