"""Each kernel against the equations, borders included."""

import numba
import numpy as np
import pytest

from tests.stages.dual_domain import twins
from tests.stages.footage import with_noise
from tests.stages.running import SHAPES, SIGMA, inputs, picture, rms, run_still
from vdenoise.stages.dual_domain import fourier, minimum_tree


def test_fourier_transform_and_its_inverse():
    @numba.njit
    def there_and_back(patch, spectrum, kept):
        fourier.forward(patch, spectrum)
        for at in range(len(kept)):
            kept[at] = spectrum[at]
        fourier.inverse(spectrum, patch)

    patch = with_noise(np.zeros((64, 64)), 1)
    back, (spectrum, kept) = patch.flatten(), np.zeros((2, 4096), np.float32)
    there_and_back(back, spectrum, kept)
    across, down = (np.exp(-1j * np.outer(angles, np.arange(64))) for angles in fourier.frequencies())
    np.testing.assert_allclose(kept[:2048] + 1j * kept[2048:], (across @ patch.T @ down.T).ravel(), atol=1e-3)
    np.testing.assert_allclose(back / fourier.ROUND_TRIP_GAIN, patch.ravel(), atol=1e-5)


@numba.njit
def refreshed_lowest(tree, weights, top, left):
    minimum_tree.refresh(tree, weights, top, left, 24)
    return minimum_tree.find_lowest(tree, weights)


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (16, 32), (37, 83)])
def test_minimum_tree_tracks_the_minimum(rows, columns):
    random, tree = np.random.default_rng(0), minimum_tree.tree_of_zeros(12, rows, columns)
    weights = np.zeros((rows + 24, columns + 40), np.float32)
    inner, row, column = weights[12 : 12 + rows, 12 : 12 + columns], 0, 0
    for _ in range(150):
        weights[row : row + 24, column : column + 24] += random.random((24, 24), np.float32)
        row, column = refreshed_lowest(tree, weights, row - 12, column - 12)
        assert inner[row, column] == inner.min() == tree.nodes[1]


@pytest.mark.parametrize("settings", [{}, {"regression": False}, {"eta": 400, "tau": 3}], ids=str)
@pytest.mark.parametrize("shape", [(1, 1, 1), (9, 14, 1), (8, 7, 3)], ids=str)
def test_da3d(shape, settings):
    # Low contrast: where weights vanish, rounding would decide which patch comes next.
    y, g = (planes / 4 for planes in inputs(*shape))
    expected = twins.da3d(y, g, SIGMA, **settings)
    np.testing.assert_allclose(run_still([{"da3d": settings}], y, SIGMA, g), expected, atol=5e-4)


def test_da3d_is_as_good_as_on_the_papers_frequencies():
    clean = picture(72, 80)
    y, g = with_noise(clean, SIGMA), with_noise(clean, 6, seed=2)
    expected = twins.da3d(y, g, SIGMA, half_step=False)
    result = run_still(["da3d"], y, SIGMA, g)
    assert rms(result, expected) < 0.3
    assert rms(result, clean) == pytest.approx(rms(expected, clean), rel=0.015)


@SHAPES
def test_ddf(shape):
    y, g = inputs(*shape)
    expected = twins.ddf(y, g, 15, twins.gaussian_mask(SIGMA, 0.7), twins.epanechnikov(SIGMA, 2.3))
    np.testing.assert_allclose(run_still(["ddf"], y, SIGMA, g), expected, atol=5e-4)


@SHAPES
def test_deblock(shape):
    y, _ = inputs(*shape)
    gamma_r, gamma_f = (1.7, 1.1) if len(y) == 1 else (2.8, 4.2)
    expected = twins.ddf(y, y, 15, twins.gaussian_mask(SIGMA, gamma_r), twins.epanechnikov(SIGMA, gamma_f))
    np.testing.assert_allclose(run_still(["deblock"], y, SIGMA), expected, atol=5e-4)


@SHAPES
def test_ddid_and_its_single_step(shape):
    y, g = inputs(*shape)
    step = run_still([{"ddid": {"iterations": 1}}], y, SIGMA, g)
    np.testing.assert_allclose(step, twins.ddid_step(y, g, SIGMA, 0.7, 0.8), atol=5e-4)
    expected = y
    for gamma_r, gamma_f in ((100, 4), (8.7, 0.4), (0.7, 0.8)):
        expected = twins.ddid_step(y, expected, SIGMA, gamma_r, gamma_f)
    np.testing.assert_allclose(run_still(["ddid"], y, SIGMA), expected, atol=1e-3)


@SHAPES
@pytest.mark.parametrize("count", [3, 8])
def test_ddid2(shape, count):
    expected = y = inputs(*shape)[0]
    for n in range(count, 0, -1):
        expected = twins.ddid2_step(y, expected, SIGMA, n, count)
    np.testing.assert_allclose(run_still([{"ddid2": {"iterations": count}}], y, SIGMA), expected, atol=0.005)
