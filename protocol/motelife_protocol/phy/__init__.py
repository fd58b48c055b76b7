"""Each radio's modulation: its rates, airtime, power steps and channels."""
