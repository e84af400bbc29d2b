"""Chains, the Dask graph, and running jobs."""
