"""Each kernel against the equations, borders included."""

import numpy as np
import pytest

from tests.stages.footage import with_noise
from tests.stages.neighbourhood import twins
from tests.stages.running import SHAPES, SIGMA, inputs, picture, run_clip, run_still


@SHAPES
@pytest.mark.parametrize("order", [0, 1])
def test_yaroslavsky(shape, order):
    y, g = inputs(*shape)
    chain = [{"yaroslavsky": {"radius": 5, "order": order}}]
    np.testing.assert_allclose(
        run_still(chain, y, SIGMA), twins.yaroslavsky(y, y, 5, 10**0.5 * SIGMA, order), atol=5e-4
    )
    np.testing.assert_allclose(run_still(chain, y, SIGMA, g), twins.yaroslavsky(y, g, 5, 0.5 * SIGMA, order), atol=5e-4)


@pytest.mark.parametrize("shape", [(1, 1, 1), (35, 3, 1), (2, 131, 1), (7, 9, 3)], ids=str)
@pytest.mark.parametrize("guided", [False, True])
def test_nlm_across_frames(shape, guided):
    clean = picture(*shape)
    frames, guides = ([with_noise(clean, sigma, seed) for seed in range(3)] for sigma in (SIGMA, 4))
    chain = [{"nlm": {"radius": 2, "frames": 1, "bandwidth": 0.7}}]
    result = run_clip(chain, list(map(tuple, frames)), SIGMA, list(map(tuple, guides)) if guided else None)[1]
    expected = twins.nlm(frames, guides if guided else frames, 1, SIGMA, 2, 2, 0.7, 0 if guided else 2)
    np.testing.assert_allclose(result, expected, atol=1e-3)


@SHAPES
@pytest.mark.parametrize("levels", [1, 3])
def test_wavelet(shape, levels):
    y, _ = inputs(*shape)
    expected = twins.cycle_spun_haar(y, 3.5 * SIGMA, levels)
    np.testing.assert_allclose(run_still([{"wavelet": {"scales": levels}}], y, SIGMA), expected, atol=5e-4)


@SHAPES
def test_box(shape):
    y, _ = inputs(*shape)
    squares = np.lib.stride_tricks.sliding_window_view(twins.mirror(y, 3), (7, 7), axis=(1, 2))
    np.testing.assert_allclose(run_still(["box"], y, SIGMA), squares.mean(axis=(3, 4)), atol=2e-4)
