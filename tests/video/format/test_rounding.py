import numpy as np
import pytest

from vdenoise.video.format.dither import thresholds
from vdenoise.video.format.rounding import GENTLE, STEEP, dithered


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (37, 61)])
def test_the_kernel_matches_its_twin(shape):
    values = np.float32(np.random.default_rng(0).normal(100, 0.3, shape))
    wide = np.pad(values, 1, "edge")
    slopes = (np.abs(wide[1:-1, 2:] - wide[1:-1, :-2]) + np.abs(wide[2:, 1:-1] - wide[:-2, 1:-1])) / 2
    expected = values + 0.5 + (thresholds(shape) - 0.5) * np.interp(slopes, (GENTLE, STEEP), (1, 0))
    np.testing.assert_allclose(dithered(values, thresholds(shape)), expected, atol=1e-4)


def test_texture_gets_the_least_error_and_keeps_its_mean():
    values = np.float32(np.random.default_rng(0).normal(100, 5, (128, 128)))
    error = np.floor(dithered(values, thresholds(values.shape))) - values
    assert np.mean(error**2) < 1.05 / 12 and abs(error.mean()) < 0.01
