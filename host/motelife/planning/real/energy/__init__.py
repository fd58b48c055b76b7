"""What a slot costs in time and charge, and the cheapest setting for each link."""
