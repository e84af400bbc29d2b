"""Everything between a chain with its input and the denoised result. Only this package knows Dask.

Each folder imports only those after it: jobs, cluster, segments, engine, clip, config, runtime.
"""
