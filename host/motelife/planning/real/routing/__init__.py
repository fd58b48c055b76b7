"""The searches that choose routes on a linear model of the costs."""
