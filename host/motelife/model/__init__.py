"""Scenarios, plans and the figures behind them: frozen values, with no solver and no I/O."""
