"""What host and nodes agree on: framing, messages, the node schedule and slot timing. No I/O."""
