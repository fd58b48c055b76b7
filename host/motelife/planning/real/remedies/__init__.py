"""Ways out of a refusal, each tried by planning again."""
