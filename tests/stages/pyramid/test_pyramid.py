from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import vdenoise
from tests.stages.footage import WHITE, pan, psnr, run, run_gray, shifted, texture, with_noise
from tests.stages.pyramid.shots import BACKGROUND, COLUMNS, FRAMES, ROWS, SIGMA, X, both_ways, rms, stages_of
from vdenoise.pipeline.clip.cutting import array_segments, live_delay
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.engine.chunks import chunks
from vdenoise.stages.pyramid import Pyramid
from vdenoise.stages.pyramid.noise import measured, noise_of_mean
from vdenoise.stages.search import finder


def hand_held():
    world, random = texture(ROWS + 32, COLUMNS + 32), np.random.default_rng(0)
    return np.stack([shifted(world, *random.normal(0, 1.5, 2))[16:-16, 16:-16] for _ in range(FRAMES)])


@pytest.mark.parametrize(
    ("clean", "gain"),
    [(BACKGROUND, 4), (pan(FRAMES, ROWS, COLUMNS, 0.6, -0.2), 1.5), (hand_held(), 1.2)],
    ids=["tripod", "pan", "hand-held"],
)
def test_a_calm_shot_gains(clean, gain):
    long, short = both_ways(clean)
    assert psnr(long, clean) > psnr(short, clean) + gain


def test_it_improves_any_estimate():
    noisy, chains = with_noise(BACKGROUND, SIGMA), (["wavelet", "pyramid"], ["wavelet"])
    long, short = (run_gray(load_chain(config={"stages": chain}).stages, noisy, SIGMA) for chain in chains)
    assert psnr(long, BACKGROUND) > psnr(short, BACKGROUND) + 2


@pytest.mark.parametrize(("overrides", "least", "most"), [([], 0, 0.05), (["pyramid.spare=0"], 0.8, 1.2)])
def test_the_search_skips_what_is_calm(monkeypatch, overrides, least, most):
    counts, find = [], finder.find_groups

    def counted(*arguments):
        counts[-1] += len((groups := find(*arguments)).sizes)
        return groups

    monkeypatch.setattr(finder, "find_groups", counted)
    for stages in (load_chain("balanced", overrides=overrides).stages, stages_of("balanced", pyramid=False)):
        counts.append(0)
        run_gray(stages, with_noise(BACKGROUND, SIGMA), SIGMA, wanted=range(30, 33))
    assert least <= counts[0] / counts[1] <= most


def test_threads_and_the_frames_wanted_change_no_pixel():
    noisy = with_noise(np.maximum(BACKGROUND, pan(FRAMES, ROWS, COLUMNS) - 30), SIGMA)[:40]
    whole = run_gray(stages_of("balanced"), noisy, SIGMA)
    part = run_gray(stages_of("balanced"), noisy, SIGMA, wanted=range(13, 22), threads=3)
    np.testing.assert_array_equal(part, whole[13:22])


def test_sections_and_streams_join_without_a_step():
    noisy = with_noise(np.broadcast_to(BACKGROUND[0, :32, :32], (264, 32, 32)), SIGMA) / 255
    _, second = array_segments(range(len(noisy)), load_chain("fast"))
    whole = 255 * vdenoise.denoise(noisy, sigma=SIGMA, preset="fast")
    steps = rms(np.diff(whole, axis=0), (1, 2))
    assert steps[second.frames.start - 1] < np.quantile(steps, 0.95)

    read, delays = [], []
    source = (read.append(0) or frame for frame in noisy)
    for index, frame in enumerate(vdenoise.denoise_frames(source, sigma=SIGMA, preset="fast")):
        np.testing.assert_allclose(255 * frame, whole[index], atol=0.01)
        delays.append(len(read) - index)
    least, most = live_delay(load_chain("fast"))
    assert least <= delays[0] and max(delays) <= most


@pytest.mark.parametrize(
    ("frames", "shape"), [(1, (20, 20)), (11, (20, 20)), (13, (1, 1)), (30, (3, 70)), (26, (35, 17))]
)
def test_any_length_and_size(frames, shape):
    shapes = shape, *[tuple(-(-size // 2) for size in shape)] * 2
    noisy = list(zip(*(with_noise(np.full((frames, *one), 100), SIGMA) for one in shapes), strict=True))
    for before, after in zip(noisy, run(stages_of("balanced"), noisy, SIGMA), strict=True):
        assert [plane.shape for plane in after] == list(shapes)
        assert all(rms(new - 100) < max(rms(old - 100), 2 * SIGMA) for old, new in zip(before, after, strict=True))


def test_blocks_lie_on_the_clips_grid_and_none_is_tiny():
    numbers = [*range(6, 30), 40, 50, 60, *range(61, 74)]
    blocks = [own for own, _ in chunks([range(len(numbers))], numbers, Pyramid().passes[0])]
    assert [numbers[own.start] for own in blocks] == [6, 16, 24, 40, 64]
    assert all(one.stop == other.start for one, other in pairwise(blocks)) and blocks[-1].stop == len(numbers)


@pytest.mark.parametrize(("left", "expected"), [(0.1, 8**-0.5), (8**-0.5, 8**-0.5), (0.7, 0.7), (3, 1)])
def test_the_noise_of_a_mean_is_measured_between_independent_noise_and_a_single_frames(left, expected):
    picture = np.where(np.arange(192) < 96, 100, texture(128, 192))
    means = [with_noise(np.roll(picture, seed, 0), left * WHITE.sigma, seed) for seed in (0, 1)]  # Its texture moves.
    predicted = noise_of_mean(WHITE, 8)
    found = measured(predicted, WHITE.sigma, means, np.square(predicted.levels[:1, None]), 1)
    assert found.sigma / WHITE.sigma == pytest.approx(expected, rel=0.07)


def test_noise_that_persists_is_predicted_to_average_out_less():
    rng, noise = np.random.default_rng(0), np.zeros((8, 100_000))
    for index in range(8):
        noise[index] = 0.6 * noise[index - 1] + (0.8 if index else 1) * rng.standard_normal(noise.shape[1])
    predicted = noise_of_mean(replace(WHITE, persistence=0.6), 8)
    assert predicted.sigma / WHITE.sigma == pytest.approx(noise.mean(axis=0).std(), rel=0.02)


def test_a_second_filter_of_the_same_groups_also_keeps_what_is_calm():
    noisy = with_noise(np.where(X < 32, pan(FRAMES, ROWS, COLUMNS, 0, 2.3), BACKGROUND), SIGMA)
    stages = load_chain(
        config={"stages": ["temporal", "pyramid", {"search": {"window": [16, 8, 3]}}, "nldct", "nldct"]}
    ).stages
    before, after = (run_gray(some, noisy, SIGMA, wanted=range(30, 31))[..., 56:] for some in (stages[:2], stages))
    assert rms(after - before) < 0.05 * SIGMA
