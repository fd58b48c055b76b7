"""Plan, deploy and emulate battery-powered sensor networks for the longest life."""
