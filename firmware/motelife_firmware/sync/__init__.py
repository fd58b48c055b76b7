"""Time: the node's own, the sink's, and finding the network."""
