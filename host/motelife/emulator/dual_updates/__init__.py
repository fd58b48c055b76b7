"""The paper's radio, with continuous power and rate, and the nodes that run the dual updates on it."""
