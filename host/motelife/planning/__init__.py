"""From a scenario to a plan. The real and the ideal radio's planners share no physics, so they stay apart."""
