"""Benchmarks. Run them as modules from the checkout: `python -m benchmarks.quality FOLDER`."""
