import numba
import numpy as np

from vdenoise.kernels.exponential import decay
from vdenoise.kernels.vector import load, store


def test_decay_is_the_exponential():
    @numba.njit
    def apply(values):
        for at in range(0, len(values), 16):
            store(values, at, decay(load(values, at)))

    x = np.append(np.linspace(0, 19.9, 1597), [1e30, np.inf, np.nan]).astype(np.float32)
    apply(result := x.copy())
    assert result[0] == 1
    np.testing.assert_allclose(result[:-3], np.exp(-x[:-3]), rtol=1e-5)
    np.testing.assert_allclose(result[-3:], np.exp(-20), rtol=1e-5)
