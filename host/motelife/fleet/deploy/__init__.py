"""`deploy` and `replan`: putting a plan on a network, and bringing it up to date."""
