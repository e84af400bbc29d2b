"""Filters that mask a block with a bilateral kernel and then shrink its Fourier coefficients."""
