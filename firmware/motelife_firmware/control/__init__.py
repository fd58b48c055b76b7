"""The host's requests, the messages that carry them, and the plans that they bring."""
