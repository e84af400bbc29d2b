"""Clips in which one level for a whole scene is wrong, or picture looks like noise."""

import numpy as np
import pytest

from tests.noise.scenes import gray_frames, measured, scene, smooth_field, white
from tests.noise.test_no_harm import denoised
from tests.synthetic.planes import analysed
from tests.synthetic.simulator import codecs, situations
from tests.synthetic.simulator.fields import blurred
from vdenoise.noise.repeats import mark_repeats
from vdenoise.noise.skew import skew


def drawn(kind, seed, shape, sigma):
    clips = situations.KINDS[kind](np.random.default_rng(seed), shape, sigma)
    return [np.array([planes[0] for planes in codecs.to_yuv(clip)]) for clip in clips]


def errors(noisy, truth):
    """Return the squared errors before and after denoising, plus the least error that can be seen."""
    result = np.array([planes[0] for planes in denoised(gray_frames(noisy), False)])
    return [np.square(clip - truth) + 1 for clip in (noisy, result)]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("kind", "least"), [("fade", 4), ("held", 2), ("scan_lines", 2), ("rain", 1), ("spray", 1)])
def test_the_clip_gains_and_no_frame_loses(kind, least, seed):
    before, after = errors(*drawn(kind, seed, (22, 96, 128), 5))
    assert 10 * np.log10(before.mean() / after.mean()) > least
    assert np.all(after.mean(axis=(1, 2)) < 1.1 * before.mean(axis=(1, 2)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["blurred_sides", "webcam"])
def test_an_inset_is_denoised_and_the_rest_stays(kind, seed):
    noisy, truth = drawn(kind, seed, (8, 192, 256), 6)
    inset, (before, after) = np.any(noisy != truth, axis=0), errors(noisy, truth)
    assert after[:, inset].mean() < 0.4 * before[:, inset].mean()
    assert after[:, ~inset].mean() < 1.5


def test_a_crop_of_the_noise_keeps_the_inset_in_its_place():
    noisy, truth = drawn("blurred_sides", 0, (8, 192, 256), 6)
    whole = measured(noisy)
    left = whole.cropped(np.linspace(0, 1, 5), np.linspace(0, 0.5, 5))
    assert np.array_equal(left.shading_of((192, 128)), whole.shading_of((192, 256))[:, :128])
    assert np.mean((whole.shading_of((192, 256)) > 0.5) == np.any(noisy != truth, axis=0)) > 0.93


def test_texture_that_moves_beside_a_flat_sky_is_no_inset():
    clip = 2 * scene(12, (192, 256), textured=1, speed=3.3) - 125
    clip[:, :80] = 180
    assert measured(clip + white(clip.shape)).areas is None


def test_the_level_follows_a_fade_frame_by_frame():
    light = np.minimum(np.abs(np.arange(29) - 14) / 7, 1).astype(np.float32)
    clip = light[:, None, None] * (scene(29) + 8 * white((29, 144, 192)))
    assert [noise[0].sigma for noise in analysed(gray_frames(clip)).noise] == pytest.approx(8 * light, abs=1.3)


def test_a_picture_that_dims_under_the_same_noise_keeps_its_level():
    light = np.linspace(1, 0.2, 24, dtype=np.float32)[:, None, None]
    clip = light * scene(24) + 6 * white((24, 144, 192))
    assert [noise[0].sigma for noise in analysed(gray_frames(clip)).noise] == pytest.approx([6] * 24, rel=0.1)


def test_frames_are_held_only_if_their_noise_is():
    order = np.arange(9) // 2
    held, fresh = (scene(9, speed=4)[order] + 4 * white((9, 144, 192))[at] for at in (order, np.arange(9)))
    held[1::2, 70:76, 90:100] += 60
    assert [index for index, one in enumerate(mark_repeats(gray_frames(held))) if one.held] == [1, 3, 5, 7]
    assert not any(one.held or one.repeat for one in mark_repeats(gray_frames(fresh)))


def test_a_regular_texture_that_slips_is_not_noise():
    time, y, x = np.mgrid[:12, :144, :192]
    cloth = np.float32(12 * np.sin(2.3 * x) * np.sin(2.1 * y) * (y < 125) * np.cos(0.15 * time))
    assert measured(scene(speed=0, textured=0.01) + cloth + 4 * white(cloth.shape)).sigma == pytest.approx(4, rel=0.15)


def test_uneven_blotchy_noise_is_not_taken_for_texture():
    """Old film and night shots are like this once a codec has been at them."""
    blotches, shape = smooth_field((12, 144, 192), 1.5, 4), (12, 144, 192)
    noise = (5 * blotches + 1.5 * smooth_field(shape, 0.6, 5)) * np.exp(0.4 * smooth_field(shape, 8, 6))
    assert measured(scene() + noise).assumed(1).sigma > 0.7 * noise.std()


def test_drops_are_skewed_and_noise_is_not():
    noise, drops = 2 * white((2, 144, 192)), 60 * blurred(np.float32(white((2, 144, 192), 2) > 2.5), 1)
    assert abs(skew(*noise)) < 0.08
    assert skew(*(noise + drops)) > 0.3 > -0.3 > skew(*(noise - drops))


@pytest.mark.parametrize("frames", [24, 75])
def test_a_clean_title_that_fades_in_has_no_noise(frames):
    title = codecs.to_yuv(situations.title(np.random.default_rng(0), (frames, 144, 192), 0)[0])
    assert max(noise[0].sigma for noise in analysed(codecs.round_trip(title, "libx264", {"crf": "23"})).noise) < 2
