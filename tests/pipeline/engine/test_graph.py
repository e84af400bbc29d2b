from dataclasses import replace

import numpy as np
import pytest

from tests.stages.footage import COLOURED, WHITE, pan, psnr, run, run_gray, window, with_noise
from vdenoise.noise.model import PlaneNoise
from vdenoise.pipeline.engine.graph import ChainInput, run_chain
from vdenoise.pipeline.runtime.threads import Threads
from vdenoise.stages.blend import Blend
from vdenoise.stages.group_filters import Bm4d, Nldct, Vnlb
from vdenoise.stages.optical_flow import Dis, Tvl1
from vdenoise.stages.search import Search
from vdenoise.stages.temporal import Temporal

SEARCH = Search(patch=(8, 8, 2), window=(9, 9, 5), group=16, cover=3)
CHAIN = [Tvl1(), Temporal(frames=2), SEARCH, Vnlb()]


def test_frames_depend_neither_on_the_threads_nor_on_which_are_wanted():
    noisy = with_noise(pan(23, 40, 48), 20)
    whole = run_gray(CHAIN, noisy, 20)
    np.testing.assert_array_equal(run_gray(CHAIN, noisy, 20, threads=2), whole)
    np.testing.assert_array_equal(run_gray(CHAIN, noisy, 20, threads=3, wanted=range(13, 15)), whole[13:15])


def test_nothing_crosses_a_cut():
    noisy = with_noise(np.concatenate([pan(5, 32, 32), pan(1, 32, 32, seed=1), pan(6, 32, 32, seed=2)]), 20)
    scenes = [range(5), range(5, 6), range(6, 12)]
    apart = np.concatenate([run_gray(CHAIN, noisy[scene], 20) for scene in scenes])
    np.testing.assert_array_equal(run_gray(CHAIN, noisy, 20, scenes=scenes), apart)


def test_no_dip_at_the_borders_of_chunks():
    clean = pan(28, 96, 96, dx=0.3, dy=0.2)
    result = run_gray([Tvl1(), SEARCH, Bm4d(), SEARCH, Bm4d()], with_noise(clean, 20), 20)
    by_place_in_chunk = [psnr(result[4 + place : -4 : 4], clean[4 + place : -4 : 4]) for place in range(4)]
    assert np.ptp(by_place_in_chunk) < 0.15


def test_no_seam_between_bands():
    clean = pan(2, 256, 512)
    assert SEARCH.bands(clean.shape[1:]) == 2
    result = run_gray([SEARCH, Bm4d()], with_noise(clean, 20), 20)
    assert psnr(result[:, 124:136], clean[:, 124:136]) > psnr(result, clean) + 0.1


def test_reading_stays_a_bounded_way_ahead_of_the_output():
    noisy, emitted, leads = with_noise(pan(90, 16, 16, dx=0, dy=0), 20), [], []

    def read(index):
        leads.append(index - len(emitted))
        return (noisy[index],)

    noise, whole = [(PlaneNoise.white(20),)] * 90, range(90)
    given = ChainInput(shapes=((16, 16),), frames=whole, scenes=[whole], noise=noise, repair_noise=noise, read=read)
    with Threads(2) as threads:
        run_chain(CHAIN, given, whole, lambda index, _: emitted.append(index), threads)
    assert emitted == list(range(90))
    assert max(leads) <= 15


def test_blend_weighs_the_latest_estimates():
    noisy, first, second = with_noise(pan(3, 24, 24), 20), [Temporal()], [SEARCH, Nldct()]
    expected = (run_gray(first, noisy, 20) + 3 * run_gray(first + second, noisy, 20)) / 4
    np.testing.assert_allclose(run_gray([*first, *second, Blend(weights=(1, 3))], noisy, 20), expected, atol=1e-3)


def test_an_estimate_for_white_noise_counts_only_there():
    frames, stage = np.zeros((1, 4, 4), np.float32), Blend(white_only=True)
    for noise, expected in ((WHITE, 5), (COLOURED, 0)):
        (piece,) = stage.run(replace(window(frames, noise), estimates=[[(frames[0],)], [(frames[0] + 10,)]]))
        assert piece.total == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(16))
def test_any_size_layout_and_level_gives_finite_frames_that_keep_their_mean(seed):
    rng = np.random.default_rng(seed)
    frames, rows, columns = (int(rng.choice(sizes)) for sizes in ([1, 2, 5], [1, 2, 7, 17, 35], [1, 3, 8, 16, 41]))
    down, across = [(1, 1), (2, 2), (1, 2), (1, 4)][seed % 4]
    shapes = [(rows, columns), *[(-(-rows // down), -(-columns // across))] * 2]
    sigma, level = rng.choice([0, 1e-4, 5, 80]), rng.choice([0, 100, -50, 3000])
    clip = [tuple(np.float32(level + sigma * rng.standard_normal(shape)) for shape in shapes) for _ in range(frames)]
    flow, group_filter = [Tvl1(), Dis()][seed % 2], [Vnlb(), Bm4d(), Nldct()][seed % 3]
    for chain in (
        [flow, SEARCH, group_filter, Temporal(scales=4)],
        [flow, Temporal(), Search(colour=True), group_filter],
    ):
        for plane, shape in zip(zip(*run(chain, clip, sigma), strict=True), shapes, strict=True):
            assert np.shape(plane) == (frames, *shape)
            assert abs(np.mean(plane) - level) <= 4 * sigma / np.sqrt(np.size(plane)) + 0.01


@pytest.mark.parametrize("group_filter", [Bm4d(), Nldct(), Vnlb()], ids=repr)
def test_skipping_leaves_no_pixel_out_whatever_the_size_of_a_group(group_filter):
    clean = pan(4, 48, 56)
    assert psnr(run_gray([Search(group=15, cover=1), group_filter], with_noise(clean, 10), 10), clean) > 32.3


@pytest.mark.parametrize("sigma", [0, 10])
def test_a_firefly_stays_where_it_is(sigma):
    clip = pan(4, 40, 40)
    clip[2, 20, 20] = 255e6
    result = run_gray([Tvl1(), SEARCH, Vnlb(), Tvl1(), Temporal(scales=1), SEARCH, Vnlb()], clip, sigma)
    assert np.isfinite(result).all()
    assert result[2, 20, 20] == pytest.approx(255e6, rel=1e-3)
    assert np.median(np.abs(result - clip)) < 1.8
