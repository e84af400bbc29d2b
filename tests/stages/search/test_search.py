import itertools

import numpy as np
import pytest

from tests.stages.footage import pan, steady_flow, texture, window, with_noise
from tests.stages.group_filters import twins
from vdenoise.flow.motion import Motion
from vdenoise.noise.model import PlaneNoise
from vdenoise.stages.protocol import Band
from vdenoise.stages.search import Search

NOISE = PlaneNoise.white(10)


def groups_of(search, clip, **rest):
    (groups,) = search.run(window(clip, NOISE, **rest))
    return groups, [members[:size] for members, size in zip(groups.positions, groups.sizes, strict=True)]


def distances(clip, members, shape):
    patches = [twins.patch(clip, slices, shape) for slices in members]
    return np.array([((patch - patches[0]) ** 2).mean() for patch in patches])


def nearest_by_brute_force(clip, search, reference, shape):
    depth, (t, y, x), ranges = len(reference), reference[0], []
    for centre, wanted, room in zip(
        (t, y, x), search.window[::-1], np.subtract(clip.shape, (depth, *shape)) + 1, strict=True
    ):
        size = min(wanted, room)
        ranges.append(np.arange(size) + np.clip(centre - size // 2, 0, room - size))
    everything = [[(t + k, y, x) for k in range(depth)] for t, y, x in itertools.product(*ranges)]
    return np.sort(distances(clip, [reference, *everything], shape)[1:])[: search.group]


@pytest.mark.parametrize(
    ("shape", "settings"),
    [
        ((4, 20, 37), {"patch": (8, 8, 2), "window": (19, 6, 3), "group": 16, "step": 8}),
        ((3, 13, 21), {"patch": (5, 7, 3), "window": (5, 5, 5), "group": 9, "step": 5}),
        ((1, 18, 19), {"patch": (16, 16, 2), "window": (27, 27, 13), "group": 60}),
        ((2, 3, 2), {"group": 4}),
        ((1, 1, 1), {}),
    ],
)
def test_groups_are_the_nearest_patches_in_order(shape, settings):
    clip, search = with_noise(pan(*shape), 10), Search(**settings)
    groups, found = groups_of(search, clip)
    for members in found:
        expected = nearest_by_brute_force(clip, search, members[0], groups.patch)
        np.testing.assert_allclose(distances(clip, members, groups.patch), expected, rtol=1e-3)
        assert len(np.unique(members, axis=0)) == len(members)


def test_it_matches_on_the_estimate():
    clean, search = pan(3, 24, 24), Search(patch=(8, 8, 1), window=(9, 9, 3), group=6)
    guided, _ = groups_of(search, with_noise(clean, 30), guide=clean)
    np.testing.assert_array_equal(guided.positions, groups_of(search, clean)[0].positions)


def test_windows_and_patches_follow_uneven_motion():
    world, lefts = texture(40, 140), [0, 9, 24, 31, 45]
    clip = np.stack([world[:, left : left + 90] for left in lefts])
    flow = [steady_flow(1, (20, 45), -step / 2, 0)[0] for step in np.diff(lefts, prepend=0)]
    _, found = groups_of(Search(patch=(8, 8, 2), window=(3, 3, 5), group=4), clip, own=range(1), flow=flow)
    visible = [members for members in found if members[0, 0, 2] >= 48]
    assert visible
    for members in visible:
        assert sorted(members[:, 0, 0]) == [0, 1, 2, 3]
        assert distances(clip, members, (8, 8)).max() == 0


def test_the_threshold_and_the_share_of_a_frame_limit_a_group():
    clip = with_noise(pan(5, 32, 32, dx=0, dy=0), 10)
    _, found = groups_of(Search(patch=(8, 8, 1), window=(9, 9, 5), group=30, threshold=3), clip)
    assert max(distances(clip, members, (8, 8)).max() for members in found) == pytest.approx(300, rel=0.002)
    _, found = groups_of(Search(patch=(8, 8, 1), window=(9, 9, 5), group=30, per_frame=2), clip)
    assert all(np.bincount(members[:, 0, 0]).tolist() == [2] * 5 for members in found)


@pytest.mark.parametrize("seed", range(12))
def test_any_settings_and_any_flow_cover_every_pixel_from_inside_the_frame(seed):
    rng = np.random.default_rng(seed)
    frames, rows, columns = (int(rng.integers(1, most)) for most in (6, 90, 50))
    search = Search(
        patch=(*rng.integers(1, 17, 2), rng.integers(1, 5)),
        window=rng.integers(1, 20, 3).tolist(),
        group=rng.integers(1, 20),
        step=rng.integers(1, 17),
        cover=rng.integers(0, 3),
    )
    clip = with_noise(pan(frames, rows, columns), 10) * (seed % 4 > 0)
    flow = [Motion(*rng.normal(0, 3.0 ** (seed % 5), (2, 6, 7, 2)).astype(np.float32)) for _ in range(frames)]
    covered = np.zeros(clip.shape, bool)
    for band in range(3):
        groups, found = groups_of(search, clip, flow=flow, band=Band(band, 3))
        for t, y, x in (place for members in found for place in members.reshape(-1, 3)):
            assert 0 <= t < frames and 0 <= y <= rows - groups.patch[0] and 0 <= x <= columns - groups.patch[1]
            covered[t, y : y + groups.patch[0], x : x + groups.patch[1]] = True
    assert covered.all()


def test_skipping_leaves_fewer_groups():
    clip = with_noise(pan(4, 48, 48), 10)
    every, some = (len(groups_of(Search(group=40, cover=cover), clip)[1]) for cover in (0, 3))
    assert some < 0.28 * every


def test_a_stride_compares_other_columns_in_each_slice():
    clip, search = with_noise(pan(3, 16, 24), 10), Search(patch=(8, 8, 2), window=(9, 9, 3), group=200, stride=2)
    for members in groups_of(search, clip)[1]:
        patches = np.array([twins.patch(clip, slices, (8, 8)) for slices in members])
        squares = (patches - patches[0]) ** 2
        compared = squares[:, 0, :, ::2].mean((1, 2)) + squares[:, 1, :, 1::2].mean((1, 2))
        assert np.diff(compared).min() > -2  # Rounding to whole levels swaps near ties, among distances of hundreds.


@pytest.mark.parametrize(("lean", "members", "spill"), [(32 * 48, 40, (2, 3)), (32 * 48 - 1, 32, (0, 1))])
def test_only_frames_above_the_limit_get_the_lean_search(lean, members, spill):
    search = Search(patch=(8, 8, 2), window=(16, 8, 3), group=40, spill=2, lean=lean)
    groups, _ = groups_of(search, with_noise(pan(4, 32, 48), 10))
    assert (groups.sizes.max(), groups.spill) == (members, spill)
