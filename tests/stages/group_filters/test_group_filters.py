from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pytest

from tests.stages.footage import COLOURED, WHITE, pan, run_gray, window, with_noise
from tests.stages.group_filters import twins
from tests.stages.running import sums_of
from vdenoise.stages.blockwise import spectrum_floor, variance_in_time
from vdenoise.stages.group_filters import Bm4d, Nldct, Vnlb
from vdenoise.stages.search import Search


@pytest.mark.parametrize(
    ("stage", "guided"), [*product([Bm4d(), Nldct(), Vnlb()], [False, True]), (Vnlb(threshold=0), True)], ids=repr
)
@pytest.mark.parametrize(
    ("shape", "patch", "noise"),
    [
        ((3, 19, 21), (8, 8, 2), WHITE),
        ((3, 19, 21), (8, 8, 2), COLOURED),
        ((4, 15, 23), (10, 7, 3), COLOURED),
        ((1, 18, 17), (16, 16, 1), WHITE),
        ((3, 2, 3), (10, 10, 2), WHITE),
        ((1, 1, 1), (10, 10, 2), WHITE),
    ],
)
def test_filters_match_their_twins(stage, guided, shape, patch, noise):
    clean = pan(*shape)
    clean[:, :, :12] = 90  # A flat part, which VNLB treats apart.
    noisy, guide = with_noise(clean, 11), with_noise(clean, 1, seed=2) if guided else None
    before = window(noisy, noise, guide=guide)
    (groups,) = Search(patch=patch, window=(9, 9, 3), group=6, step=6).run(before)
    if isinstance(stage, Vnlb):
        stage = Vnlb(flat=0.4, threshold=stage.threshold) if guided else Vnlb(threshold=2.7)
    totals, weights = sums_of(stage.run(replace(before, groups=[groups])), shape)

    is_dct = stage.works_on_dct or noise is COLOURED
    vnlb = partial(
        twins.vnlb, is_dct=is_dct, flat=0.4, correlation=noise.correlation, whole=stage == Vnlb(flat=0.4, threshold=0)
    )
    twin = {Bm4d: twins.bm4d, Nldct: twins.nldct, Vnlb: vnlb}[type(stage)]
    in_time = variance_in_time(groups.positions.shape[2], noise.persistence)
    deviation = 12 * np.sqrt(
        in_time[:, None, None] * np.maximum(noise.dct_variance(*groups.patch), spectrum_floor(noise, shape[0]))
    )
    expected_totals, expected_weights = twins.filter_groups(twin, noisy, guide, groups, deviation, is_dct)
    np.testing.assert_allclose(weights, expected_weights, rtol=1e-4)
    np.testing.assert_allclose(totals / weights, expected_totals / expected_weights, atol=2e-3)


@pytest.mark.parametrize("stage", [Bm4d(), Nldct(), Vnlb()], ids=repr)
def test_the_level_follows_the_brightness(stage):
    clean = np.repeat(np.float32([50, 200]), 40) * np.ones((3, 32, 1), np.float32)
    noisy = with_noise(clean, 5)
    noise = replace(WHITE, brightness=np.float32([80, 170]), levels=np.float32([0.05, 5]))
    before = window(noisy, noise)
    groups = Search(patch=(8, 8, 2), window=(9, 9, 3), group=32).run(before)
    result = np.divide(*sums_of(stage.run(replace(before, groups=groups)), clean.shape))
    assert (result - noisy)[..., :24].std() < 0.005
    assert (result - clean)[..., 56:].std() < 1.15


def test_where_the_search_skips_flat_areas_the_estimate_stays():
    clean = pan(5, 40, 96, dx=0, dy=0)
    clean[:, :, :48] = 90
    noisy, guide = with_noise(clean, 10), with_noise(clean, 1, seed=2)
    skipping, whole = (
        run_gray(
            [Search(patch=(8, 8, 2), window=(9, 9, 3), group=16, flat=flat), Vnlb()], noisy, 10, guide=[*zip(guide)]
        )
        for flat in (0.05, 0)
    )
    np.testing.assert_allclose(skipping[..., :32], guide[..., :32], rtol=1e-6)
    assert (skipping - whole)[..., 60:].std() < 0.05 * (guide - whole)[..., 60:].std()


@pytest.mark.parametrize("spill", [0, 1])
def test_a_limited_spill_leaves_out_far_frames_and_changes_no_other(spill):
    seen = window(with_noise(pan(11, 24, 24, dx=0, dy=0), 10), WHITE, range(4, 7))
    every, near = (
        np.array(
            sums_of(Vnlb().run(replace(seen, groups=Search(window=(5, 5, 7), spill=limit).run(seen))), (11, 24, 24))
        )
        for limit in (None, spill)
    )
    reached = slice(4 - spill, 8 + spill)
    np.testing.assert_array_equal(near[:, reached], every[:, reached])
    assert near[1].sum() == pytest.approx(near[1, reached].sum()) and near[1].sum() < 0.9 * every[1].sum()
