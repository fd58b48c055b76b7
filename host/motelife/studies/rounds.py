"""How long the dual updates run. The command's help shows these, so this file imports nothing."""

DEFAULT_ROUNDS = 5000
SUBGRADIENT_ROUNDS = 25_000
MAX_ROUNDS = 1_000_000
