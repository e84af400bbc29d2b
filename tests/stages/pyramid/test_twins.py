"""The kernels of the merge against plain NumPy."""

import cv2
import numpy as np
import pytest

from tests.flow.test_registration import plain_in_register
from tests.stages.footage import COLOURED, texture, with_noise
from vdenoise.stages.pyramid import weights
from vdenoise.stages.pyramid.merge import step_to, taken

SHAPES = [(16, 16), (37, 61), (5, 3)]


def cell_means(plane):
    wide = np.pad(plane, ((0, 0), (0, -plane.shape[1] % 4)), "edge")
    return np.array([wide[top : top + 4].mean(axis=0).reshape(-1, 4).mean(axis=1) for top in range(0, len(wide), 4)])


def inputs(shape):
    clean, grid = texture(*shape), (-(-shape[0] // 16), -(-shape[1] // 16))
    noisy, estimate, *plates = (with_noise(clean, sigma, seed) for seed, sigma in enumerate((12, 4, 2, 2)))
    return noisy, estimate, plates, np.float32(np.random.default_rng(0).normal(0, 0.3, (2, *grid, 2)))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_step_and_its_means(shape):
    noisy, estimate, plates, shifts = inputs(shape)
    near, far = map(plain_in_register, plates, shifts)
    step, residual = 0.7 * near + 0.3 * far - estimate, noisy - estimate
    found, means = step_to(noisy, estimate, plates, shifts, 0.3)
    np.testing.assert_allclose(found, step, atol=1e-3)
    expected = [cell_means(one) for one in (step, residual, step**2, step * residual, (far - near) ** 2)]
    np.testing.assert_allclose(means, expected, atol=0.02)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_weights(shape):
    def blurred(plane, taps):
        return cv2.sepFilter2D(np.float64(plane), -1, taps, taps)

    means, random = step_to(*inputs(shape), 0.3)[1], np.random.default_rng(1)
    variances, unrest = np.float32(random.uniform([[[100]], [[0]]], [[[200]], [[2]]], (2, *means.shape[1:])))
    step, residual, power, product, gap = np.float64(means)
    splits = []
    for cells in (step, residual):
        slow = blurred(cells, weights.BROAD)
        slowest = blurred(blurred(slow, weights.BROAD), weights.BROAD)
        splits.append(np.array([cells - slow, slow - slowest, slowest]))
    scales = weights.band_precisions(COLOURED)[:, None, None] / variances
    powers = scales * [power - step**2, *splits[0] ** 2]
    products = scales * [product - step * residual, *splits[0] * splits[1]]
    doubt = np.sqrt((blurred(gap, weights.NARROW) * scales[0] + weights.LEAST_GAP) * (unrest + weights.LEAST_UNREST))
    z = np.zeros_like(powers)
    for band, taps in enumerate([weights.NARROW] * 2 + [weights.BROAD] * 2):
        worse = powers[band] - 2 * products[band]
        worse = blurred(worse + weights.PEAK[band] * powers[band] * (4 * worse).clip(0, powers[band]), taps)
        z[band] = weights.DOUBTED[band] * doubt * blurred(powers[band], taps) + weights.WORSE[band] * worse.clip(0)
    for band in (1, 0):
        z[band] += weights.VETO[band] * z[band + 1]
    gains, calm = 1 / (1 + z**2), 1 / (1 + ((weights.RESTLESS[0] * z[0] + weights.RESTLESS[1] * doubt) / 2) ** 2)
    expected = gains[0], blurred(np.sum((gains[1:] - gains[0]) * splits[0], axis=0), weights.SHARPENING), calm
    np.testing.assert_allclose(weights.weighed(means, variances, unrest, COLOURED, 2), expected, atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_taking_the_step(shape):
    estimate, step = texture(*shape), with_noise(np.zeros(shape), 3)
    maps = np.random.default_rng(0).random((2, *cell_means(step).shape), np.float32)
    gains, added = (cv2.resize(one, None, fx=4, fy=4)[: shape[0], : shape[1]] for one in maps)
    expected = estimate + gains * step + added
    np.testing.assert_allclose(taken(estimate, step, *maps), expected, atol=1e-4)
