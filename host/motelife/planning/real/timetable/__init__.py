"""From routes to a slotframe: the order and times of its slots, its constraints and each node's drain."""
