import numpy as np
import pytest

from vdenoise import robust


def normal(*shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


def test_outliers_hardly_sway_the_mad_sigma():
    values = 3 * normal(20_000)
    values[:100] = 1e6
    assert robust.mad_sigma(values) == pytest.approx(3, rel=0.03)


def test_the_median_of_three_is_numpys_and_leaves_its_inputs_alone():
    values = normal(3, 4, 37)
    np.testing.assert_array_equal(robust.median_of_three(*values), np.median(normal(3, 4, 37), axis=0))
    np.testing.assert_array_equal(values, normal(3, 4, 37))


def test_a_weight_counts_as_so_many_copies():
    values, weights = normal(5), np.array([1, 7, 2, 1, 2])
    assert robust.weighted_median(values, weights) == np.median(np.repeat(values, weights))


def test_the_trimmed_mean_drops_both_ends():
    assert robust.trimmed_mean(np.array([90, 2, -50, 4, 70]), 1, 2) == 3


def test_a_running_median_keeps_a_ramp_and_drops_a_spike():
    np.testing.assert_array_equal(robust.running_median(np.arange(6.0)), np.arange(6))
    np.testing.assert_array_equal(robust.running_median(np.array([1.0, 1, 9, 1, 1])), np.ones(5))


def test_a_spike_counts_little_in_a_clipped_mean():
    plane = np.ones((21, 21), np.float32)
    plane[10, 10] = 122  # It doubles the plain mean, so it is clipped to 6.
    assert robust.clipped_local_mean(plane, (11, 11), 3)[10, 10] == pytest.approx(126 / 121)


def test_block_means_leave_out_partial_blocks():
    plane = normal(19, 27)
    expected = plane[:16, :24].reshape(2, 8, 3, 8).mean(axis=(1, 3))
    np.testing.assert_allclose(robust.block_means(plane), expected, atol=1e-6)
