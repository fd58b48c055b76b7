"""`monitor --mqtt`: messages to a broker, and commands from it."""
