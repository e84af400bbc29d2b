"""Explicit vectors and compilation for Numba kernels."""
