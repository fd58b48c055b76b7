"""Planning a scenario for every combination of some keys' values, on local cores or a Dask cluster."""
