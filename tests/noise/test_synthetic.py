import numpy as np
import pytest
from scipy.ndimage import correlate1d

from vdenoise.noise import synthetic
from vdenoise.noise.synthetic import add_camera_noise, add_white_noise


def test_white_noise_is_the_benchmarks_recipe():
    clean = np.full((2, 5, 7), 250, np.float32)
    expected = clean + 20 * np.random.default_rng(20).standard_normal(clean.shape, dtype=np.float32)
    assert np.array_equal(add_white_noise(clean, 20, 20), expected)


@pytest.mark.parametrize("shape", [(4, 128, 128), (4, 128, 128, 3)])
def test_camera_noise_is_smeared_fresh_and_stronger_in_shadows(shape):
    middle, dark = (add_camera_noise(np.full(shape, value), 6, 1) - value for value in (128, 32))
    assert middle.dtype == np.float32
    assert middle.std() == pytest.approx(6, rel=0.03)
    assert dark.std() > 1.3 * middle.std()
    assert np.mean(middle[:, 1:] * middle[:, :-1]) > 0.4 * middle.var()
    assert abs(np.mean(middle[1:] * middle[:-1])) < 0.03 * middle.var()


@pytest.mark.parametrize("add", [add_white_noise, add_camera_noise])
def test_a_generator_continues_across_pieces(add):
    clean, generator = np.zeros((4, 1, 3)), np.random.default_rng(3)
    assert np.array_equal(
        np.concatenate([add(clean[:1], 5, generator), add(clean[1:], 5, generator)]), add(clean, 5, 3)
    )


@pytest.mark.parametrize("kernel", [synthetic._LUMA_BLUR, synthetic._COLOUR_BLUR])
def test_the_smear_is_scipy_s_to_the_bit(kernel):
    """Releases used SciPy, and a seed must go on giving their noise."""
    noise, margin = np.random.default_rng(0).standard_normal((40, 50, 3), dtype=np.float32), len(kernel) // 2
    assert np.array_equal(synthetic._correlated(noise, kernel), correlate1d(noise, kernel, axis=0)[margin:-margin])
