"""`flash` and `selftest`: one board on a cable, at its REPL."""
