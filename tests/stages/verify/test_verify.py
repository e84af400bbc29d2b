import numpy as np
import pytest
from scipy import ndimage

from tests.noise.scenes import scene, smooth_field, white
from vdenoise.noise.model import PlaneNoise
from vdenoise.stages.verify import clusters
from vdenoise.stages.verify.residual import restored

NOISE = (PlaneNoise.white(5),)


def twin(residual, smooth, deviations, least_mass):
    rows, columns = (
        np.minimum(np.arange(n) // clusters.CELL, m - 1) for n, m in zip(smooth.shape, deviations.shape, strict=True)
    )
    lost, found, square = np.zeros_like(smooth), 0, np.ones((3, 3), bool)
    for sign in (1, -1):
        scores = np.maximum(sign * smooth / deviations[np.ix_(rows, columns)], 0)
        whole = np.minimum(scores / clusters.EDGE, 1) * (
            smooth + (residual - smooth) * scores**2 / (scores**2 + clusters.DETAIL)
        )
        labels, count = ndimage.label(scores > clusters.EDGE, square)
        for members in (labels == label for label in range(1, count + 1)):
            mass = np.square(scores[members] - clusters.EDGE / 2).sum()
            share = min(1 + (mass / least_mass - 1) / clusters.PARTIAL_MASS, 1)
            if share > 0 and scores[members].max() > clusters.PEAK:
                own, found = share * whole * ndimage.binary_dilation(members, square), found + 1
                lost = np.where(np.abs(own) > np.abs(lost), own, lost)
    return lost, found


@pytest.mark.parametrize("shape", [(8, 8), (37, 61), (64, 90)])
def test_the_kernel_matches_its_twin(shape):
    smooth, residual = 2.5 * smooth_field(shape, 1.2, 3), 2 * white(shape)
    deviations = np.random.default_rng(0).uniform(0.7, 1.3, np.floor_divide(shape, clusters.CELL)).astype(np.float32)
    lost, scratch = np.zeros_like(smooth), (np.zeros(shape, bool), np.empty(smooth.size, np.int32))
    found = clusters.restore_clusters(residual, smooth, deviations, 20.0, *scratch, lost)
    expected, count = twin(residual, smooth, deviations, 20)
    assert found == count > 0
    np.testing.assert_allclose(lost, expected, atol=1e-4)


def test_mean_magnitudes_match_their_twin():
    plane, out = white((37, 61)), np.empty((4, 7), np.float32)
    clusters.mean_magnitudes(plane, out)
    np.testing.assert_allclose(out, np.abs(plane[:32, :56]).reshape(4, 8, 7, 8).mean(axis=(1, 3)), rtol=1e-5)


def given_back(residual, estimate=None):
    estimate = np.full_like(residual, 100) if estimate is None else estimate
    return next(restored((estimate + residual,), (estimate,), NOISE, 1)) - estimate


def test_noise_is_not_given_back():
    assert np.mean(np.abs(given_back(5 * white((720, 1280)))) > 0.5) < 1e-3
    assert given_back(5 * white((144, 192)), scene(1)[0]).std() < 0.3


def test_noise_that_is_stronger_in_a_patch_than_was_measured_is_not_given_back():
    level = 5 + 5 * np.clip(smooth_field((288, 352), 30, 1), 0, 1)
    assert given_back(level * white(level.shape)).std() < 0.15


@pytest.mark.parametrize("angle", [0, 0.4, 0.8, 1.57, 2.3])
def test_a_faint_streak_of_any_direction_is_given_back(angle):
    y, x = np.mgrid[-48:48, -48:48]
    across, along = y * np.cos(angle) - x * np.sin(angle), x * np.cos(angle) + y * np.sin(angle)
    streak = np.float32(15 * np.exp(-np.square(across / 0.9)) * (np.abs(along) < 12))
    assert np.vdot(given_back(streak + 5 * white(streak.shape)), streak) > 0.7 * np.vdot(streak, streak)


@pytest.mark.parametrize(("width", "height"), [(1.5, 15), (3, -8), (7, 4)])
def test_a_faint_spot_of_any_size_is_given_back(width, height):
    spot = np.float32(height * np.exp(-np.square(np.mgrid[-80:80, -80:80] / width).sum(axis=0) / 2))
    assert np.vdot(given_back(spot + 5 * white(spot.shape)), spot) > 0.65 * np.vdot(spot, spot)


@pytest.mark.parametrize("shape", [(1, 1), (7, 40), (8, 9), (17, 33)])
def test_small_planes(shape):
    frame = (100 + 5 * white(shape), *[128 + white((-(-shape[0] // 2), -(-shape[1] // 2)))] * 2)
    assert all(map(np.array_equal, restored(frame, frame, NOISE * 3, 1), frame))
