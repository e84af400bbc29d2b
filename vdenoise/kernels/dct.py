"""The DCT as a matrix."""

from functools import cache

import numpy as np

from vdenoise.frames import Floats


@cache
def dct_basis(size: int) -> Floats:
    """Return the matrix of the orthonormal DCT-II, with one basis function in each row."""
    frequency, position = np.ogrid[:size, :size]
    basis = np.cos(np.pi * frequency * (position + 0.5) / size) * np.sqrt(np.where(frequency, 2, 1) / size)
    return basis.astype(np.float32)
