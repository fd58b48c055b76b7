"""The way back to the user's code on the nodes: commands for it, and updates of it, over the air."""
