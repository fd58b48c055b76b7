"""The commands that deliver readings: `monitor` and `readings`."""
