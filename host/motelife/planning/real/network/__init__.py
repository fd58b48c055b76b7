"""The scenario as the planner sees it: nodes, links, radio settings, routes and traffic."""
