"""From a chain and an input to the denoised result. Only this package knows Dask.

Each folder imports only those after it: jobs, cluster, tasks, engine, config, runtime.
"""
