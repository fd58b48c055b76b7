"""Medium access: what the node does in each kind of slot."""
