"""What every runtime needs to run the user's reading function: its metering, its tracebacks and its record."""
