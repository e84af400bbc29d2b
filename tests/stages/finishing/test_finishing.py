"""Strengths by tone and size, sharpening and fresh grain, as `denoise` gives them."""

from functools import cache

import cv2
import numpy as np
import pytest

from tests.stages.footage import pan, with_noise
from vdenoise import denoise
from vdenoise.noise.model import BAND_CENTRES, PlaneNoise
from vdenoise.stages.finishing.emphasis import Emphasis

SHAPE = 8, 96, 160
DARK, BRIGHT = np.s_[..., 8:40], np.s_[..., -40:-8]
RAMP = np.broadcast_to(np.interp(np.arange(160), [48, 112], [40, 210]), SHAPE).astype(np.float32)


def blurred(clip, sigma):
    return np.stack([cv2.GaussianBlur(frame, (0, 0), sigma) for frame in clip])


def noise(size=0, seed=0):
    white = np.random.default_rng(seed).standard_normal(SHAPE, dtype=np.float32)
    return blurred(white, size) / blurred(white, size).std() if size else white


def denoised(clip, **look):
    return denoise(clip / 255, preset="fast", workers=1, **look) * 255


@cache
def left_on_ramp(**look):
    return denoised(RAMP + 6 * noise(), **look) - RAMP


def likeness(grain):
    """The correlation of neighbours across, down and in time."""
    return [np.mean(grain * np.roll(grain, 1, axis)) / np.mean(grain**2) for axis in (2, 1, 0)]


@pytest.mark.parametrize(
    ("name", "own", "other"), [("shadow_strength", DARK, BRIGHT), ("highlight_strength", BRIGHT, DARK)]
)
def test_a_tone_at_0_keeps_its_noise_and_the_other_is_as_before(name, own, other):
    left = left_on_ramp(**{name: 0})
    np.testing.assert_allclose(left[own], 6 * noise()[own], atol=0.01)
    np.testing.assert_allclose(left[other], left_on_ramp()[other], atol=0.01)
    assert left_on_ramp(**{name: 0.5})[own].std() == pytest.approx(3, rel=0.15)
    by_column = np.mean(left * noise(), axis=(0, 1)) / np.mean(noise() ** 2, axis=(0, 1)) / 6
    assert np.abs(np.diff(by_column)).max() < 0.08


def test_a_factor_multiplies_the_strength_of_its_part():
    noisy = RAMP + (pan(*SHAPE) - 128) / 8 + 6 * noise()
    weak, plain, strong = (denoised(noisy, strength=one) for one in (0.5, 1, 2))
    for look, dark, bright in (
        ({"shadow_strength": 2}, strong, plain),
        ({"strength": 2, "shadow_strength": 0.5}, plain, strong),
        ({"strength": 0.5, "highlight_strength": 2}, weak, plain),
        ({"fine_strength": 2, "coarse_strength": 2}, strong, strong),
    ):
        result = denoised(noisy, **look)
        for part, expected in ((DARK, dark), (BRIGHT, bright)):
            assert np.std((result - expected)[part]) < 0.5 * np.std((strong - plain)[part])


def test_blotches_go_while_fine_grain_stays_and_the_other_way_round():
    fine, blotches = 4 * (noise() - blurred(noise(), 1.5)), 4 * noise(4, seed=1)
    shares = {}
    for name in ("fine_strength", "coarse_strength"):
        left = denoised(128 + fine + blotches, **{name: 0}) - 128
        shares[name] = [np.mean(left * part) / np.mean(part**2) for part in (fine, blotches)]
    assert shares["fine_strength"][0] > 0.95 and shares["fine_strength"][1] < 0.3
    assert shares["coarse_strength"][0] < 0.1 and shares["coarse_strength"][1] > 0.95


@pytest.mark.parametrize("steps", [(1, 1), (2, 2), (1, 2)])
def test_what_is_put_back_and_what_the_filters_are_told_part_the_sizes_alike(steps):
    factors = Emphasis(fine=0.25, coarse=3, steps=steps)
    for down, across in ((0, 0), (3, 5), (8, 2), (20, 20)):
        wave = np.outer(*(np.cos(BAND_CENTRES[band] * (np.arange(128) + 0.5)) for band in (down, across)))
        gain = np.sum(factors.on_plane(np.float32(wave), wave) * wave) / np.sum(wave**2)
        told = factors.on_noise(PlaneNoise.white(1))
        assert gain == pytest.approx(told.sigma * told.spectrum[down, across] ** 0.5, abs=0.03)


@pytest.mark.parametrize("strength", [0, 1])
def test_sharpening_steepens_an_edge_without_a_halo_and_lifts_no_noise(strength):
    soft = blurred(np.where(np.arange(160) < 80, 70, 180) * np.ones(SHAPE, np.float32), 1.5)
    plain, moderate, most = (denoised(with_noise(soft, 5), strength=strength, sharpen=one) for one in (0, 1, 4))
    slopes = [np.diff(clip.mean(axis=(0, 1))).max() for clip in (plain, moderate, most)]
    assert 1.2 * slopes[0] < slopes[1] < slopes[2]
    assert np.abs(most.mean(axis=(0, 1)) - 125).max() < 55 + 0.5 + 3 * (not strength)
    assert moderate[DARK].std() < 1.01 * plain[DARK].std()


def test_sharpening_leaves_the_grain_that_is_kept():
    noisy = with_noise(pan(*SHAPE), 6)
    changes = [denoised(noisy, sharpen=1, grain=grain) - denoised(noisy, grain=grain) for grain in (0, 0.5)]
    np.testing.assert_allclose(*changes, atol=1e-3)


@pytest.mark.parametrize("size", [0, 0.8])
@pytest.mark.parametrize("look", [{}, {"grain": 0.5}, {"shadow_strength": 0}, {"fine_strength": 0.3}], ids=str)
def test_fresh_grain_matches_the_source_in_level_by_tone_and_in_size(size, look):
    source = noise(size) * np.interp(RAMP, [40, 210], [8, 3]).astype(np.float32)
    grain = denoised(RAMP + source, regrain=1, **look) - RAMP
    for part in (DARK, BRIGHT):
        assert grain[part].std() == pytest.approx(source[part].std(), rel=0.2)
    assert likeness(grain)[:2] == pytest.approx(likeness(source)[:2], abs=0.1)


def test_fresh_grain_is_new_in_each_frame_seeded_and_in_proportion():
    whole, half = (left_on_ramp(regrain=amount) - left_on_ramp() for amount in (1, 0.5))
    assert abs(likeness(whole)[2]) < 0.02 and abs(np.mean(whole / 6 * noise())) < 0.02 and abs(whole.mean()) < 0.1
    np.testing.assert_allclose(half, whole / 2, atol=1e-3)


def test_black_bars_get_no_fresh_grain():
    clip = with_noise(RAMP, 6)
    clip[:, :16] = 0
    grain = denoised(clip, regrain=1) - denoised(clip)
    assert np.abs(grain[:, :13]).max() < 0.5 and grain[:, 20:].std() > 5


def test_noise_above_white_gets_fresh_grain():
    noisy = RAMP + 60 + 4 * noise()
    assert np.std((denoised(noisy, regrain=1) - denoised(noisy))[BRIGHT]) == pytest.approx(4, rel=0.15)


def test_a_dark_scan_of_16_bits_has_no_highlights_although_the_stages_see_it_stretched():
    scan = np.uint16((RAMP / 2 + 3 * noise()) * 257)
    left = denoise(scan, preset="fast", shadow_strength=0) / 257 - RAMP / 2
    assert left[BRIGHT].std() > 0.5 * 3
