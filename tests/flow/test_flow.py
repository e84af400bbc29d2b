from itertools import pairwise

import cv2
import numpy as np
import pytest
from scipy.ndimage import map_coordinates, median_filter

from tests.flow import twins
from tests.stages.footage import WHITE, pan, shifted, texture, window, with_noise
from vdenoise.flow.dense import rescaled, rescaled_parts
from vdenoise.flow.lucas_kanade import gradient_products
from vdenoise.flow.motion import Motion
from vdenoise.flow.tracking import follow, tracks
from vdenoise.flow.tvl1 import pyramid, refine
from vdenoise.flow.warping import inverted, warped
from vdenoise.kernels.compiler import kernel
from vdenoise.noise.model import PlaneNoise
from vdenoise.stages.optical_flow import Dis, Tvl1


def motion_between(stage, earlier, later, sigma=1):
    return stage.run(window([earlier, later], PlaneNoise.white(sigma), range(1, 2)))[0]


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (1, 9), (7, 1), (9, 15), (6, 16), (11, 17), (5, 33)])
@pytest.mark.parametrize("cache", [1, 10_000, 500_000])
def test_tvl1_matches_its_twin(shape, cache, monkeypatch):
    monkeypatch.setattr("vdenoise.flow.tvl1.CACHED_BYTES", cache)
    source, target = (shifted(texture(40, 40), dx, dx / 2)[: shape[0], : shape[1]].copy() for dx in (0, 0.6))
    coarser = np.random.default_rng(0).uniform(-0.5, 0.5, (-(-shape[0] // 2), -(-shape[1] // 2), 2)).astype(np.float32)
    coarser *= source.size > 1  # For a lone pixel, moving ties with standing still, and rounding would decide.
    start = twins.still_where_better(source, target, twins.enlarged(coarser, shape))
    expected = [median_filter(part, 5, mode="nearest") for part in twins.tvl1(source, target, start, 0.1, 2, 6)]
    np.testing.assert_allclose(refine(source, target, coarser, 0.1, 2, 6), np.stack(expected, -1), atol=1e-4)


@pytest.mark.parametrize("shape", [(16, 16), (33, 70), (45, 35)])
def test_the_pyramid_matches_its_twin(shape):
    levels = pyramid(texture(*shape))
    assert 8 <= min(levels[-1].shape) < 16
    for large, small in pairwise(levels):
        size = [-(-side // 2) for side in large.shape[::-1]]
        np.testing.assert_allclose(small, cv2.resize(cv2.GaussianBlur(large, (5, 5), 0.9), size), atol=1e-3)


@pytest.mark.parametrize("shape", [(1, 1), (1, 19), (7, 1), (6, 16), (11, 17), (9, 50)])
@pytest.mark.parametrize("reach", [0.0, 0.8, 5, 1e6])
def test_warping_matches_its_twin(shape, reach):
    plane = texture(60, 60)[: shape[0], : shape[1]].copy()
    across, down = np.random.default_rng(0).uniform(-reach, reach, (2, *shape)).astype(np.float32)
    y, x = np.indices(shape)
    np.testing.assert_allclose(warped(plane, across, down), twins.cubic(plane, x + across, y + down), atol=3e-4)


@pytest.mark.parametrize(
    ("stage", "dx", "dy", "tolerance"),
    [
        (Tvl1(shrink=1), 0.3, -0.45, 0.024),
        (Tvl1(), 0.3, -0.45, 0.056),
        (Tvl1(), 17.5, -11.25, 0.044),
        (Tvl1(backward="invert"), -21, 6.5, 0.04),
        (Dis(), 6.5, 3.25, 0.03),
    ],
)
def test_known_motion_is_recovered_both_ways(stage, dx, dy, tolerance):
    world = texture(260, 300)
    motion = motion_between(stage, *(picture[30:-30, 30:-30].copy() for picture in (world, shifted(world, dx, dy))))
    inner = np.s_[30 // stage.shrink : -30 // stage.shrink, 30 // stage.shrink : -30 // stage.shrink]
    assert np.abs(motion.forward[inner] * stage.shrink - (dx, dy)).mean() < tolerance
    assert np.abs(motion.backward[inner] * stage.shrink + (dx, dy)).mean() < tolerance


def test_an_object_moves_and_its_background_does_not_despite_noise_and_a_flash():
    frames = np.stack([texture(128, 160)] * 2)
    frames[0, 40:90, 50:100] = frames[1, 40:90, 56:106] = texture(50, 50, seed=1)
    frames[1] += 25
    forward = 2 * motion_between(Tvl1(), *with_noise(frames, 10), sigma=10).forward
    assert np.abs(forward[25:40, 30:45] - (6, 0)).mean() < 0.14
    assert np.abs(forward[:12]).mean() < 0.085


def test_a_field_is_rescaled_to_the_new_grids_pixels_whole_or_in_parts():
    field = np.full((4, 6, 2), (1, -2), np.float32)
    np.testing.assert_allclose(rescaled(field, (12, 12)), np.full((12, 12, 2), (2, -6)), atol=1e-6)
    np.testing.assert_allclose(np.dstack(rescaled_parts(field, (12, 12))), rescaled(field, (12, 12)), atol=1e-6)


def test_inverting_a_zoom():
    grid = np.stack(np.meshgrid(np.arange(41), np.arange(31)), -1).astype(np.float32) - np.float32([20, 15])
    np.testing.assert_allclose(inverted(0.05 * grid), grid / 1.05 - grid, atol=0.003)


@kernel
def _follow(flow, direction, x, y):
    return follow(flow, int(direction < 0), direction, np.float32(x), np.float32(y))


@pytest.mark.parametrize("direction", [1, -1])
def test_following_a_point_samples_the_field_in_the_planes_own_pixels(direction):
    rng = np.random.default_rng(0)
    flow = [Motion(*rng.uniform(-3, 3, (2, 5, 8, 2)).astype(np.float32))] * 2
    field = flow[1].forward if direction > 0 else flow[1].backward
    for x, y in rng.uniform(-5, 37, (30, 2)):
        step = [
            map_coordinates(part, [[y / 2 - 0.5], [x / 4 - 0.5]], order=1, mode="nearest")[0]
            for part in cv2.split(field)
        ]
        assert _follow(tracks(flow, 2, (10, 32)), direction, x, y) == pytest.approx(
            (x + 4 * step[0], y + 2 * step[1]), abs=1e-3
        )


@pytest.mark.parametrize(("vectors", "shape"), [(None, (48, 72)), (3456, (48, 72)), (3455, (32, 48)), (900, (24, 36))])
def test_a_limit_on_the_vectors_shrinks_large_frames_further(vectors, shape):
    (motion,) = Tvl1(vectors=vectors).run(window(pan(2, 96, 144, dx=3, dy=0), WHITE, range(1, 2)))
    assert motion.forward.shape[:2] == shape
    assert np.median(motion.forward[..., 0]) * 144 / shape[1] == pytest.approx(3, abs=0.1)


def test_a_lucas_kanade_step_finds_a_small_shift():
    picture = cv2.GaussianBlur(texture(60, 60), (0, 0), 2)  # The step is exact only for a smooth picture.
    moved = shifted(picture, 0.3, -0.2)
    products = gradient_products(picture + moved, picture - moved, lambda product: product[8:-8, 8:-8].mean())
    assert products.shifts(0, 0) == pytest.approx((0.3, -0.2), abs=0.03)
