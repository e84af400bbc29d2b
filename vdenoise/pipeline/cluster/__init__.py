"""Running segments on a Dask cluster: connecting, dispatching, and what runs on the workers."""
