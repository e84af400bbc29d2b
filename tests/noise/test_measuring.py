from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest
from scipy.fft import dctn

from tests.noise.scenes import gray_frames, measured, scene, smooth_field, white
from tests.synthetic.planes import analysed
from vdenoise.frames import from_rgb
from vdenoise.noise.model import MIN_SIGMA
from vdenoise.noise.synthetic import add_camera_noise, camera_level
from vdenoise.noise.tracker import SceneTracker

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
CLEAN = scene()


def dct_deviation(noise):
    frames, rows, columns = noise.shape
    blocks = noise.reshape(frames, rows // 8, 8, columns // 8, 8)
    return dctn(blocks, axes=(2, 4), norm="ortho").std(axis=(0, 1, 3))


def sigmas(clip):
    return np.array([noise[0].sigma for noise in analysed(gray_frames(clip)).noise])


@pytest.mark.parametrize("sigma", [3, 10, 50])
def test_white_noise_comes_out_exactly_white(sigma):
    noise = measured(CLEAN + sigma * white(CLEAN.shape))
    assert noise.sigma == pytest.approx(sigma, rel=0.03)
    assert noise.is_uniform
    assert (noise.correlation, noise.persistence, noise.margin) == (0, 0, 1)
    assert not noise.given


@pytest.mark.parametrize(("frames", "tolerance"), [(12, 0.1), (1, 0.2)])
def test_the_spectrum_of_grain(frames, tolerance):
    grain = 9 * smooth_field(CLEAN.shape, 0.7, 5)
    noise, truth = measured((CLEAN + grain)[:frames]), dct_deviation(grain)
    ratio = noise.sigma * np.sqrt(noise.dct_variance(8, 8)) / truth
    assert np.sqrt(np.average(np.log(ratio) ** 2, weights=truth**2)) < tolerance


def test_blotches_under_fine_noise():
    clean = scene(shape=(240, 320))
    noise = measured(clean + 4 * white(clean.shape) + 3 * smooth_field(clean.shape, 3, 6))
    power = noise.sigma**2 * noise.spectrum
    assert power[20:, 20:].mean() == pytest.approx(16, rel=0.15)
    assert power[:2, :2].mean() == pytest.approx(16 + 9 * 4 * np.pi * 9 * 0.8, rel=0.4)


def test_the_level_follows_brightness():
    noise = measured(CLEAN + (2 + CLEAN / 20) * white(CLEAN.shape))
    tones = np.float32([70, 125, 180])
    assert noise.sigma_at(tones) == pytest.approx(2 + tones / 20, rel=0.06)


def test_lifted_corners():
    y, x = np.ogrid[-1:1:144j, -1:1:192j]
    level = (5 + 2.5 * (x**2 + y**2)).astype(np.float32)
    noise = measured(CLEAN + level * white(CLEAN.shape))
    found = noise.sigma_at(CLEAN[6]) * noise.shading_of(level.shape)
    assert np.std(np.log(found / level)) < 0.4 * np.std(np.log(level))
    assert np.mean(found / level) == pytest.approx(1, abs=0.05)


def test_subsampled_chroma_is_measured_against_luma():
    luma = scene(shape=(240, 320))
    small = luma.reshape(-1, 120, 2, 160, 2).mean(axis=(2, 4))
    planes = luma + 8 * white(luma.shape), 128 + small / 25 * white(small.shape, 2), 128 + 2 * white(small.shape, 3)
    y, u, v = analysed(zip(*planes, strict=True)).noise[0]
    assert (y.sigma, v.sigma) == pytest.approx((8, 2), rel=0.04)
    assert u.sigma_at(np.float32([75, 175])) == pytest.approx([3, 7], rel=0.08)


def test_rgb_spans_the_opponent_planes_range():
    noisy = add_camera_noise(np.repeat(CLEAN[..., None], 3, axis=3), 8, 0)
    luma, chroma, _ = analysed(from_rgb(tuple(frame.transpose(2, 0, 1))) for frame in noisy).noise[0]
    tones = np.float32([70, 180])
    assert luma.sigma_at(tones * np.sqrt(3)) == pytest.approx(8 * np.sqrt(2.4) * camera_level(tones), rel=0.08)
    assert chroma.sigma == pytest.approx(8 * np.sqrt(0.3), rel=0.1)


@pytest.mark.parametrize("speed", [0, 1.3])
@pytest.mark.parametrize("sigma", [1, 4])
def test_texture_everywhere_is_not_noise(speed, sigma):
    clean = scene(textured=1, speed=speed)
    assert measured(clean + sigma * white(clean.shape)).sigma == pytest.approx(sigma, abs=0.2)


def test_a_clean_pan_has_next_to_no_noise():
    assert measured(scene(textured=1)).sigma < 0.5


def _bars(clip):
    clip[:, :26] = clip[:, -26:] = 16


def _coded_bars(clip):
    clip[:, :, :30] = 16 + 0.4 * white(clip[:, :, :30].shape)


def _highlight(clip):
    clip[:, 20:90, 30:130] = 255


def _title(clip):
    letters = np.zeros(clip.shape[1:], np.uint8)
    for row in (50, 110):
        cv2.putText(letters, "THE END", (10, row), cv2.FONT_HERSHEY_SIMPLEX, 1.3, 255, 5)
    clip[:, letters > 0] = 235


@pytest.mark.parametrize("frames", [1, 12])
@pytest.mark.parametrize("overlay", [_bars, _coded_bars, _highlight, _title])
def test_noiseless_areas_are_ignored(overlay, frames):
    clip = (CLEAN + 12 * white(CLEAN.shape))[:frames]
    overlay(clip)
    assert measured(clip).sigma_at(np.float32([60, 125, 200])) == pytest.approx(12, rel=0.12 if frames == 1 else 0.06)


def test_lettering_alone_is_not_noise():
    page = np.zeros((1, 144, 192), np.float32)
    _title(page)
    assert measured(page).sigma == MIN_SIGMA


@pytest.mark.parametrize(("persistence", "least"), [(0.6, 9.2), (0.95, 4.3)])
def test_noise_that_outlasts_a_frame(persistence, least):
    """What lasts twenty frames looks like a fine texture that slips, so only the part that is seen to change counts."""
    noise = white(CLEAN.shape)
    for index in range(1, len(noise)):
        noise[index] = persistence * noise[index - 1] + np.sqrt(1 - persistence**2) * noise[index]
    found = measured(CLEAN[0] + 10 * noise)
    assert least < found.sigma < 10.5
    assert found.assumed(1).sigma > 8
    assert found.persistence == pytest.approx(persistence, abs=0.08 if least > 9 else 0.25)


def test_noise_that_is_refreshed_only_in_some_blocks():
    noise = white(CLEAN.shape)
    skipped = np.kron(np.random.default_rng(2).random((12, 9, 12)) < 0.6, np.ones((16, 16), bool))
    for index in range(1, len(noise)):
        noise[index] = np.where(skipped[index], 0.99 * noise[index - 1] + 0.14 * noise[index], noise[index])
    assert measured(CLEAN[0] + 6 * noise).sigma == pytest.approx(6, rel=0.15)


def test_patchy_noise_is_found_in_textured_chroma():
    noise = white((2, *CLEAN.shape))
    skipped = np.kron(np.random.default_rng(2).random((12, 9, 12)) < 0.6, np.ones((16, 16), bool))
    for index in range(1, 12):
        noise[:, index] = np.where(skipped[index], 0.99 * noise[:, index - 1] + 0.14 * noise[:, index], noise[:, index])
    luma, chroma = CLEAN[0] + 6 * noise[0], 2 * scene(1, seed=3, textured=1)[0] + 3 * noise[1]
    # The texture slips against luma's flow, so the chroma's change is no proof of noise, and is read with caution.
    assert 1.9 < analysed(zip(luma, chroma, chroma, strict=True)).noise[6][1].sigma < 3.3


def test_a_ramp_of_gain_is_followed_smoothly():
    clean, truth = scene(90, speed=0.5), np.linspace(4, 16, 90, dtype=np.float32)
    found = sigmas(clean + truth[:, None, None] * white(clean.shape))
    assert found == pytest.approx(truth, rel=0.08)
    assert np.abs(np.diff(np.log(found))).max() < 0.05


def test_a_step_of_gain_is_followed():
    clean, truth = scene(50, speed=0.5), np.repeat(np.float32([5, 15]), 25)
    found = sigmas(clean + truth[:, None, None] * white(clean.shape))
    assert np.delete(found, np.s_[18:32]) == pytest.approx(np.delete(truth, np.s_[18:32]), rel=0.06)


def test_a_frame_that_nearly_repeats_does_not_lower_the_reading():
    clip = scene(16) + 8 * white((16, 144, 192))
    clip[6] = clip[5] + 0.5 * white(clip[5].shape, 9)
    clip[6, :4, :4] += 100
    assert sigmas(clip) == pytest.approx([8] * 16, rel=0.04)


def test_key_frames_do_not_pump():
    clean = scene(40, speed=0.5)
    levels = np.where(np.arange(40) % 4, 9, 11)[:, None, None]
    assert np.ptp(sigmas(clean + levels * white(clean.shape))) == 0


@pytest.mark.parametrize("frames", [1, 2, 5])
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (7, 9), (16, 16), (17, 33), (40, 31), (300, 18)])
def test_small_frames(shape, frames):
    for value in (0, 128):
        assert measured(np.full((frames, *shape), value)).sigma == MIN_SIGMA
    noise = measured(100 + 10 * white((frames, *shape)))
    assert np.isfinite(noise.levels).all()
    assert np.isfinite(noise.spectrum).all()
    if shape[0] * shape[1] >= 256:
        assert noise.sigma == pytest.approx(10, rel=0.2)


def _odd_frame(generator, shape, index):
    drawing = np.full(shape, generator.choice([0, 16, 128, 255]), np.float32)
    cv2.circle(drawing, (3 * index, shape[0] // 2), shape[0] // 3, 200, -1)
    shading = np.rint(np.linspace(0, generator.uniform(1, 255), shape[1]))
    noise = generator.choice([0, 1e-3, 0.3, 5, 300]) * generator.standard_normal(shape)
    noise[: generator.integers(shape[0])] *= generator.choice([0, 1])
    return drawing + generator.choice([0, 1]) * shading + noise


@pytest.mark.parametrize("seed", range(25))
def test_any_mixture_of_blank_drawn_and_noisy_frames_gives_sound_values(seed):
    generator = np.random.default_rng(seed)
    shape = tuple(generator.integers(14, 130, 2))
    frames = [(_odd_frame(generator, shape, index).astype(np.float32),) for index in range(generator.integers(1, 30))]
    with ThreadPoolExecutor(1) as pool:
        tracker = SceneTracker(pool, 1)
        for frame in frames:
            tracker.add(frame)
        noises = tracker.finish()
    assert len(noises) == len(frames)
    for (noise,) in noises + analysed(frames).noise:
        assert np.all((noise.levels >= MIN_SIGMA * 0.99) & (noise.levels < 1e4))
        assert np.all(np.diff(noise.brightness) > 0)
        assert noise.spectrum.min() > 0
        assert noise.spectrum.mean() == pytest.approx(1, rel=1e-3)
        assert 0 <= noise.persistence < 1


def test_a_moving_drawing_has_next_to_no_noise():
    clip = np.full((10, 144, 192), 110, np.float32)
    clip[:, :8, 40:], clip[:, -8:, :40] = 0, 255
    for index, frame in enumerate(clip):
        frame[40:100, 30:130] = scene(1, (60, 100), seed=index // 2)[0] * (1 + index / 20)
    assert measured(clip).sigma < 1
