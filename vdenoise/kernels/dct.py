"""The DCT as a matrix."""

from functools import cache

import numpy as np

from vdenoise.frames import Floats


@cache
def dct_basis(size: int) -> Floats:
    """The orthonormal DCT-II, one basis function a row."""
    frequency, position = np.ogrid[:size, :size]
    basis = np.cos(np.pi * frequency * (position + 0.5) / size) * np.sqrt(np.where(frequency, 2, 1) / size)
    return basis.astype(np.float32)
