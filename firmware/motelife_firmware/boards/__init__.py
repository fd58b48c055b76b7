"""Board adapters: everything that the node knows of its hardware."""
