"""The paper's network, schedules and rates, as arrays."""
