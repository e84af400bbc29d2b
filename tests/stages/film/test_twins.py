import numpy as np
import pytest
from scipy import ndimage

from vdenoise.kernels import LANES
from vdenoise.stages.film import blobs, context_features
from vdenoise.stages.film.flicker import subtract_flicker
from vdenoise.stages.film.light import polynomials
from vdenoise.stages.film.ridges import path_sums

WIDTHS = pytest.mark.parametrize("columns", [5, 16, 37])


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


@WIDTHS
def test_subtract_flicker(columns):
    plane, luma = 120 + 40 * normal(2, 7, columns)
    factors = normal(7, 4, 5) * np.float32([0.02, 2, 0.01, 1e-4])[:, None]
    out = np.empty(plane.size + LANES, np.float32)
    subtract_flicker(plane, luma, factors, polynomials(columns), 128.0, 60.0, 170.0, out)
    gain, offset = factors[:, 0] @ polynomials(columns), factors[:, 1] @ polynomials(columns)
    change = (offset + gain * (plane - 128) + factors[:, 2, :1] * luma + factors[:, 3, :1] * luma**2) / (1 + gain / 2)
    freedom = np.clip((np.minimum(luma - 60, 170 - luma) - 1) / (6 + 1.5 * abs(change)), 0, 1)
    np.testing.assert_allclose(out[: plane.size].reshape(plane.shape), plane - freedom * change, atol=1e-3)


@WIDTHS
def test_path_sums(columns):
    gains = np.full((7, columns + LANES + 1), -1e9, np.float32)
    gains[1:, 1 : columns + 1] = normal(6, columns)
    sums, expected = np.zeros((2, *gains.shape), np.float32)
    path_sums(gains, sums)
    for strip, x in np.ndindex(6, columns):
        best = (expected[strip, x : x + 3] - [0.5, 0, 0.5]).max()
        expected[strip + 1, x + 1] = max(best + gains[strip + 1, x + 1], 0)
    np.testing.assert_allclose(sums, expected, atol=1e-5)


@pytest.mark.parametrize("thickness", [1, 2])
@pytest.mark.parametrize("place", [(0, 0), (20, 17), (39, 36)])
def test_a_blob_is_a_connected_core_and_its_dilations(place, thickness):
    excess = ndimage.gaussian_filter(normal(40, 37), 1.5)
    seed = np.int32([np.ravel_multi_index(place, excess.shape)] * 2)
    found = blobs.grow_blobs(excess, np.zeros_like(excess), seed, 5, thickness)
    labels, _ = ndimage.label(excess / excess[place] > 0.3, np.ones((3, 3)))
    distance = ndimage.distance_transform_cdt(labels != labels[place])
    (bounds,) = found.bounds
    for layer in range(blobs.LAYERS):
        listed = found.pixels[bounds[layer] : bounds[layer + 1]]
        assert sorted(listed) == list(np.flatnonzero(-(-distance // thickness) == layer))


@pytest.mark.parametrize("radius", [8, 16])
def test_best_matches(radius):
    other = 60 * ndimage.gaussian_filter(normal(30, 33), 1)
    plane = np.roll(other, (2, -3), (0, 1)) + normal(30, 33, seed=1)
    y, x = (one.ravel() for one in np.mgrid[3:9, 20:27])
    blob = blobs.Blobs((y * 33 + x).astype(np.int32), np.int32([[0] + [42] * blobs.LAYERS]))
    shifts, costs = blobs.best_matches(plane, other, blob, range(1), np.float32([[1, 1]]), radius, np.float32([2]))
    np.testing.assert_allclose(shifts, [[3, -2]], atol=0.2)
    np.testing.assert_allclose(costs, np.minimum(abs(plane[y, x] - other[y - 2, x + 3]), 2).mean(), rtol=1e-5)


def test_spread_inwards():
    x, y, values = 5 * normal(3, 50)
    expected, ranges = values.copy(), np.int32([[0, 4, 25], [25, 34, 50]])
    for start, middle, stop in ranges:
        weights = (
            (x[start:middle, None] - x[middle:stop]) ** 2 + (y[start:middle, None] - y[middle:stop]) ** 2 + 2
        ) ** -2
        expected[start:middle] = weights @ values[middle:stop] / weights.sum(axis=1)
    blobs.spread_inwards(x, y, ranges, values)
    np.testing.assert_allclose(values, expected, atol=1e-4)


def tables():
    return normal(3, 20, 5) * np.float32([20, 20, 25, 0.3, 10]) + np.float32([0, 0, 40, 3, 200])


def test_crowding():
    own, others, _ = tables()
    context_features.crowding(own, others, found := np.empty((20, 3), np.float32))
    ratio, distance = others[:, 2] / own[:, 2:3], np.square(others[:, :2] - own[:, None, :2]).sum(axis=2)
    weight = np.minimum(ratio**2, 1) * np.where(ratio > 0, 1, 0.5)
    expected = [(weight * np.maximum(1 - distance / reach, 0) ** 2).sum(axis=1) for reach in (6 * 18**2, 150, np.inf)]
    np.testing.assert_allclose(found.T, expected, atol=1e-4)


@pytest.mark.parametrize("times", [(-1, 1), (1, 2)])
def test_trajectories(times):
    own, first, second = tables()
    context_features.trajectories(own, first, second, *times, found := np.empty((20, 3), np.float32))

    def seen(table):
        total = abs(own[:, 2:3] + table[:, 2])
        contrast, tone, size = (abs(own[:, [at]] - table[:, at]) for at in (2, 4, 3))
        apart = np.minimum(contrast, tone + 0.4 * contrast) / total
        likeness = (own[:, 2:3] * table[:, 2] > 0) / (1 + (apart / 0.2) ** 2 + (size / 0.6) ** 2) ** 2
        return (table[:, :2] - own[:, None, :2]) @ [1, 1j], likeness

    (step, alike), (place, other) = seen(first), seen(second)
    speed, place = step[..., None] / times[0], place[:, None]
    both = np.sqrt((alike * (alike >= 0.05))[..., None] * other[:, None])
    both = both * (abs(speed) <= 48) * (abs(place) <= 48 * times[1])
    slack = (2 + 0.12 * abs(speed)) * max(times[1], 1.5)
    lines = [both * (1 - (abs(place - turn * speed * times[1]) / slack) ** 2) for turn in (1, 1j)]
    expected = [*(np.sqrt(one.max(axis=(1, 2), initial=0)) for one in lines), both.max(axis=(1, 2))]
    np.testing.assert_allclose(found.T, expected, atol=2e-3)
