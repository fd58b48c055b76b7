"""Whether a radio connects a site, which both the loader and the planner ask."""
