"""Explicit vectors and compilation for Numba kernels."""

LANES = 16  # Values in a vector. Here, so that code which only pads for kernels need not load Numba.
