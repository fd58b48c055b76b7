"""Planning for the paper's radio, whose power and rate are continuous."""
