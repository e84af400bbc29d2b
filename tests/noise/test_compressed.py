"""Noise as cameras and codecs leave it, and the filters' answer to small changes in what is measured."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import regret
from tests.noise.scenes import measured, scene, smooth_field, white
from tests.synthetic.simulator import Case, codecs, simulate
from vdenoise.noise.blocks import block_dct
from vdenoise.noise.model import PlaneNoise
from vdenoise.noise.variogram import bounded, differences

CLEAN = scene(12, (128, 160), speed=0.7)


def test_a_phones_frozen_noise_goes():
    noise = smooth_field(CLEAN.shape, 0.6, 1)
    for index in range(1, len(noise)):
        noise[index] = 0.6 * noise[index - 1] + 0.8 * noise[index]
    truth, noisy = (codecs.to_yuv(np.repeat(clip[..., None], 3, axis=3)) for clip in (CLEAN, CLEAN + 9 * noise))
    case = Case("phone", codecs.round_trip(noisy, "libx264", {"crf": "22"}), truth)
    lost, gained = regret.judge(case)
    assert lost < 0.4
    assert gained > 5.5


def test_the_simulator_repeats_itself():
    first, second = (simulate(3, still=True) for _ in range(2))
    assert np.array_equal(first.noisy, second.noisy)
    assert not np.array_equal(first.noisy, first.truth)


def test_x264_does_not_depend_on_the_processor():
    noisy = codecs.to_yuv(np.repeat((CLEAN + 9 * white(CLEAN.shape))[..., None], 3, axis=3))
    first, *others = ([luma for luma, *_ in codecs.round_trip(noisy, "libx264", {"crf": "22"})] for _ in range(4))
    assert all(np.array_equal(first, other) for other in others)


def test_barely_coloured_noise_is_filtered_like_white():
    clean = CLEAN[:5, :64, :64]
    case = Case("white", [(frame,) for frame in clean + 15 * white(clean.shape)], [(frame,) for frame in clean])
    even = PlaneNoise.white(15)
    tilted = replace(even, spectrum=even.spectrum * np.linspace(1.002, 0.998, 32, dtype=np.float32))
    plain, nearly = (regret.decibels(regret.errors(case, [(noise,)] * 5).sum()) for noise in (even, tilted))
    assert nearly == pytest.approx(plain, abs=0.03)


def test_noise_in_repeated_samples_is_not_bounded_away():
    noise = 6 * white((12, 64, 80)).repeat(2, axis=1).repeat(2, axis=2)
    assert measured(CLEAN + noise).sigma == pytest.approx(6, rel=0.12)


def test_differences_bound_a_spectrum_only_where_it_is_too_high():
    pairs = differences(block_dct(8 * white((160, 160)), 1))
    levels, true = np.zeros(len(pairs), np.float32), np.full((32, 32), 64, np.float32)
    assert np.array_equal(bounded(true, pairs, levels), true)
    assert np.sqrt(bounded(100 * true, pairs, levels).mean()) == pytest.approx(8, rel=0.13)
    assert np.sqrt(bounded(true, pairs, levels, blank=0.5).mean()) < 1
