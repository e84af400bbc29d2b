"""What each kind of plugin is given, and what becomes of its result."""

from dataclasses import replace
from typing import ClassVar

import cv2
import numpy as np
import pytest
from scipy.fft import dctn, idctn

import vdenoise
from benchmarks.group_models import unpack_examples
from tests.stages.footage import COLOURED, WHITE, pan, psnr, run, run_gray, steady_flow, window, with_noise
from tests.stages.group_filters import twins
from tests.stages.running import run_clip, sums_of
from vdenoise.errors import ConfigError
from vdenoise.flow.motion import Motion
from vdenoise.noise.model import SPECTRUM_SIZE, PlaneNoise
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.plugin import Filter, FlowEstimator, Frame, GroupFilter, NoiseModel
from vdenoise.stages.blockwise import spectrum_floor, variance_in_time
from vdenoise.stages.group_filters import batches
from vdenoise.stages.plugin_adapter import as_stage
from vdenoise.stages.search import Search


class Spy(Filter):
    seen: ClassVar[list] = []
    # A released plugin may have settings with the names of what came later.
    flow: int = 0
    noise: int = 0
    aligned: int = 0

    @property
    def reach(self):
        return 3

    def denoise(self, frame):
        self.seen.append(frame)
        return frame.noisy


def seen_by_a_filter(noisy, noise, own, **rest):
    as_stage("spy", Spy)().run(window(noisy, noise, range(own, own + 1), **rest))
    return Spy.seen.pop()


def test_the_flow_is_followed_over_several_frames_and_given_in_luma_pixels():
    y, x = np.indices((20, 30), np.float32)
    zoom = np.stack([x - 14.5, y - 9.5], axis=-1)
    motions = [Motion(zoom * (gain - 1), zoom * (1 / gain - 1)) for gain in (1, 1.02, 1.1, 1.05, 0.9)]
    frame = seen_by_a_filter(np.zeros((5, 40, 60), np.float32), WHITE, 2, flow=motions)
    assert list(frame.flow) == list(frame.neighbours) == [-2, -1, 1, 2]
    for offset, gain in {-2: 1 / 1.02 / 1.1, -1: 1 / 1.1, 1: 1.05, 2: 1.05 * 0.9}.items():
        np.testing.assert_allclose(frame.flow[offset][30, 45], np.array([15.5, 10.5]) * (gain - 1), atol=0.02)


def test_aligned_neighbours_match_except_where_the_mask_says():
    clean = pan(7, 48, 64, dx=2, dy=-1)
    clean[6, 15:31, 26:42] += 30
    frame = seen_by_a_filter(with_noise(clean, 12), WHITE, 3, guide=clean, flow=steady_flow(7, (24, 32), 1, -0.5))
    before, after = frame.aligned(-3), frame.aligned(3)
    assert abs(before.estimate[0] - clean[3])[before.valid[0]].max() < 0.1
    assert before.valid[0][:-6, 9:].mean() > 0.97
    assert not before.valid[0][-3:].any() and not before.valid[0][:, :6].any()
    assert not after.valid[0][20:32, 22:34].any()


def test_the_mask_allows_for_noise_that_is_coarse_and_follows_the_brightness():
    blotches = np.stack([cv2.GaussianBlur(one, (0, 0), 1.5) for one in with_noise(np.zeros((2, 96, 96), "f"), 1)])
    response = np.exp(-((1.5 * np.pi * (np.arange(SPECTRUM_SIZE) + 0.5) / SPECTRUM_SIZE) ** 2))
    spectrum = np.outer(response, response).astype(np.float32) / response.mean() ** 2
    noise = PlaneNoise(np.float32([80, 170]), np.float32([2, 10]), spectrum, 5)
    noisy = np.repeat(np.float32([50, 200]), 48) + np.repeat(np.float32([2, 10]), 48) * blotches / blotches.std()
    noisy[1, 20:40, 10:30] += 15
    frame = seen_by_a_filter(noisy, noise, 0)
    assert not frame.flow and frame.noise.levels[0].tolist() == [2, 10]
    (valid,) = frame.aligned(1).valid
    assert valid[50:].mean() > 0.97 and not valid[22:38, 12:28].any()


@pytest.mark.parametrize("shapes", [[(33, 47), (17, 24), (17, 24)], [(20, 20), (20, 10), (20, 10)], [(1, 1)] * 3])
def test_subsampled_chroma_moves_with_luma(shapes):
    def planes(shift):
        return tuple(np.tile(np.float32((np.arange(w) + 0.5) / w * shapes[0][1] - shift), (h, 1)) for h, w in shapes)

    flow = {1: np.full((*shapes[0], 2), (0.4, 0))}
    neighbours = {1: Frame(noisy=planes(0.4), sigma=(1,) * 3)}
    frame = Frame(noisy=planes(0), sigma=(1,) * 3, neighbours=neighbours, flow=flow)
    other = frame.aligned(1)
    assert isinstance(frame.noise, NoiseModel) and frame.noise.sigma == (1, 1, 1) and other.estimate is None
    for own, moved, valid in zip(frame.noisy, other.noisy, other.valid, strict=True):
        np.testing.assert_allclose(moved[:, 2:-2], own[:, 2:-2], atol=0.15)
        assert valid.shape == own.shape and valid.all()


class Known(FlowEstimator):
    dx: float = 0

    def flow(self, source, target):
        later = target.noisy[0][0, 0] > source.noisy[0][0, 0]
        return np.full((*source.noisy[0].shape, 2), (self.dx if later else -self.dx, 0))


def test_built_in_stages_follow_a_plugins_flow(offer):
    offer("extra", "known = HERE:Known")
    clean = pan(7, 32, 64, dx=3, dy=0)
    noisy = with_noise(clean, 20)
    noisy[:, 0, 0] = 100 + np.arange(7)
    chains = (load_chain(config={"stages": [{"known": {"dx": dx}}, "temporal"]}) for dx in (3, -3, 1e30))
    right, reverse, wild = (psnr(run_gray(chain.stages, noisy, 20), clean) for chain in chains)
    assert right > reverse + 1.5 and wild > psnr(noisy, clean)


class Shrink(GroupFilter):
    def denoise(self, batch):
        model = batch.noisy if batch.estimate is None else batch.estimate
        return (batch.noisy + model[:, :1]) / 2 + np.sin(model / 4), 1 / (1 + model.var(axis=(1, 2, 3, 4)))


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize(
    ("shape", "patch", "noise"),
    [
        ((3, 19, 21), (8, 8, 2), WHITE),
        ((3, 19, 21), (8, 8, 2), COLOURED),
        ((4, 15, 23), (10, 7, 3), COLOURED),
        ((3, 2, 3), (10, 10, 2), WHITE),
        ((1, 1, 1), (10, 10, 2), COLOURED),
    ],
)
def test_batches_match_their_twin(monkeypatch, guided, shape, patch, noise):
    monkeypatch.setattr(batches, "_BATCH_SAMPLES", 2000)
    clean = pan(*shape)
    noisy, guide = with_noise(clean, 11), clean if guided else None
    before = window(noisy, noise, guide=guide)
    (groups,) = Search(patch=patch, window=(9, 9, 3), group=6, step=6).run(before)
    groups = replace(groups, sizes=np.minimum(groups.sizes, 6 - np.arange(len(groups.sizes), dtype=np.int32) % 3))
    totals, weights = sums_of(as_stage("shrink", Shrink)().run(replace(before, groups=[groups])), shape)

    in_time = variance_in_time(groups.positions.shape[2], noise.persistence)[:, None, None]
    deviation = 12 * np.sqrt(in_time * np.maximum(noise.dct_variance(*groups.patch), spectrum_floor(noise, 3)))
    each_patch = {"axes": (2, 3, 4), "norm": "ortho"}

    def twin(*stacks):
        one, other = (x if x is None else idctn(x.reshape(1, -1, *deviation.shape), **each_patch) for x in stacks)
        patches, weight = Shrink().denoise(vdenoise.plugin.GroupBatch(noisy=one, estimate=other))
        return dctn(patches, **each_patch)[0], weight

    expected_totals, expected_weights = twins.filter_groups(twin, noisy, guide, groups, deviation, is_dct=True)
    np.testing.assert_allclose(weights, expected_weights, rtol=2e-3)
    np.testing.assert_allclose(totals / (weights + 1e-9), expected_totals / (expected_weights + 1e-9), atol=0.03)


class Brighten(GroupFilter):
    def denoise(self, batch):
        batch.noisy[:] += batch.plane
        return batch.noisy


def test_a_group_filter_is_told_the_plane_and_needs_no_weights():
    frames = [tuple(pan(1, size, size)[0] for size in (24, 12, 12))] * 2
    result = run([Search(group=4, window=(5, 5, 3)), as_stage("brighten", Brighten)()], frames, 5)
    for plane, (before, after) in enumerate(zip(frames[0], result[0], strict=True)):
        np.testing.assert_allclose(after, before + 5 * plane, atol=1e-3)


def test_the_manuals_examples_are_serious_filters(tmp_path, monkeypatch):
    unpack_examples(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    clean = pan(5, 40, 40)
    frames = [(plane,) for plane in with_noise(clean, 20)]

    def score(*stages):
        return psnr(np.squeeze(run_clip(list(stages), frames, 20)), clean)

    search = {"search": {"patch": [8, 8, 2], "window": [9, 9, 5], "group": 32, "cover": 3}}
    assert score(search, "lowrank", search, "lowrank") > score(search, "vnlb", search, "vnlb") - 0.5
    assert score("tvl1", "average") > score("average") + 1.5
    assert score("farneback", "average") > score("average") + 1.5


class BadGroups(GroupFilter):
    fault: str

    def denoise(self, batch):
        ones, patches = np.ones(len(batch.noisy)), batch.noisy
        faults = {"flat": patches.ravel(), "nan": patches * np.nan, "zero": (patches, 0 * ones), "one": (patches, 1)}
        return faults[self.fault]


class BadFlow(FlowEstimator):
    fault: str

    def flow(self, source, target):
        return {"small": np.zeros((3, 3, 2)), "nan": np.full((6, 6, 2), np.nan)}[self.fault]


class Needy(Brighten):
    needs_estimate: ClassVar[bool] = True


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        (["search", {"groups": {"fault": "flat"}}], "'groups' must return patches of shape"),
        (["search", {"groups": {"fault": "nan"}}], "'groups' returned NaN"),
        (["search", {"groups": {"fault": "zero"}}], "'groups' returned a weight that is not above 0"),
        (["search", {"groups": {"fault": "one"}}], "'groups' must return weights of shape"),
        (["search", {"groups": {"fault": "other"}}], "'groups' failed: KeyError"),
        ([{"groups": {"fault": "nan"}}], "'groups' needs a 'search'"),
        (["search", "needy"], "'needy' needs an estimate"),
        ([{"flow": {"fault": "small"}}, "temporal"], r"'flow' must return a flow of shape \[\(6, 6, 2\)\]"),
        ([{"flow": {"fault": "nan"}}, "temporal"], "'flow' returned NaN"),
        ([{"flow": {"fault": "nan"}}], "ends with 'flow', which gives no picture"),
    ],
)
def test_a_fault_names_the_stage(offer, stages, message):
    offer("extra", "groups = HERE:BadGroups", "flow = HERE:BadFlow", "needy = HERE:Needy")
    with pytest.raises(ConfigError, match=message):
        vdenoise.denoise(pan(2, 6, 6) / 255, sigma=1, config={"stages": stages})
