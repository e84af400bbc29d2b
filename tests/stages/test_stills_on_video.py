"""The stages that look at neighbouring frames."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from tests.stages.footage import with_noise
from tests.stages.running import picture, rms, run_clip
from vdenoise.flow.motion import Motion
from vdenoise.noise.model import PlaneNoise
from vdenoise.stages.alignment import aligned_strips
from vdenoise.stages.dual_domain.aligned_average import aligned_average
from vdenoise.stages.protocol import Window
from vdenoise.stages.strips import Strip

SIGMA = 20


def window_of(frames, estimate, noise, flow=None):
    middle = len(frames) // 2
    return Window(frames, [(noise,)] * len(frames), range(middle, middle + 1), estimates=[estimate], flow=flow)


def averaged(window):
    frame, shape = window.own.start, window.noisy[0][0].shape
    strip = Strip(frame, (0,), (0,), range(shape[0]), shape, 0)
    own = strip.channels(window.noisy[frame], window.estimate[frame], window.noise[frame])
    result = aligned_average(window, strip, own)
    return result.noisy[0, :, : shape[1]], result.variance[0, :, : shape[1]]


def panning(frames=7):
    """Fine texture that only other frames can tell from noise."""
    scene = picture(96, 96)[0] + cv2.GaussianBlur(with_noise(np.zeros((96, 96)), 25, seed=99), (3, 3), 0.7)
    clean = [scene[index : index + 56, 2 * index : 2 * index + 64].copy() for index in range(frames)]
    return clean, [(with_noise(plane, SIGMA, seed),) for seed, plane in enumerate(clean)]


def test_neighbours_line_up_between_pixels():
    y, x = np.indices((45, 61))
    frames = [(np.float32(50 * np.sin(0.3 * (x - 1.25 * t) + 0.2 * (y + 0.5 * t))),) for t in range(5)]
    field = np.full((15, 61, 2), (1.25, -0.5 / 3), np.float32)  # In cells of 3 rows by 1 column.
    window = window_of(frames, frames, PlaneNoise.white(1), [Motion(field, -field)] * 5)
    strip = Strip(2, (0,), (0,), range(13, 30), (45, 61), 3)
    found = {target: cut for target, cut, _ in aligned_strips(window, strip)}
    assert sorted(found) == [0, 1, 3, 4]
    for cut in found.values():
        np.testing.assert_allclose(cut[..., 9:58], strip.extract(frames[2])[..., 9:58], atol=0.35)


@pytest.mark.parametrize("persistence", [0, 0.6])
def test_the_average_knows_its_own_variance(persistence):
    clean, grain = picture(96, 96)[0], [with_noise(np.zeros((96, 96)), SIGMA, seed=0)]
    for seed in range(1, 7):
        grain.append(with_noise(persistence * grain[-1], SIGMA * np.sqrt(1 - persistence**2), seed))
    noise = replace(PlaneNoise.white(SIGMA), persistence=persistence)
    average, variance = averaged(window_of([(clean + each,) for each in grain], [(clean,)] * 7, noise))
    assert rms(average, clean) == pytest.approx(np.sqrt(variance.mean()), rel=0.006)
    assert rms(average, clean) < (0.68 if persistence else 0.39) * SIGMA


def test_what_does_not_match_is_left_out_of_the_average():
    clean = [np.full((32, 64), 100, np.float32) for _ in range(3)]
    clean[1][:, 32:] = 220
    frames = [(with_noise(plane, SIGMA, seed),) for seed, plane in enumerate(clean)]
    average, variance = averaged(window_of(frames, list(zip(clean)), PlaneNoise.white(SIGMA)))
    np.testing.assert_allclose(average[:, 36:], frames[1][0][:, 36:], atol=0.01)
    np.testing.assert_allclose(variance[:, 36:], SIGMA**2, rtol=1e-3)
    np.testing.assert_allclose(variance[:, :28], SIGMA**2 / 3, rtol=1e-3)


def test_da3d_keeps_the_temporal_work():
    clean, frames = panning()
    guide = [(with_noise(plane, 5, 50 + seed),) for seed, plane in enumerate(clean)]  # As good as from 16 frames.
    on_video, by_frame = (run_clip(["dis", {"da3d": {"frames": reach}}], frames, SIGMA, guide) for reach in (4, 0))
    kept, undone = (rms(np.array(each)[:, 0], clean) for each in (on_video, by_frame))
    assert kept < 4.7 < 5.3 < undone


@pytest.mark.parametrize("frames", [1, 5])
def test_da3d_smooths_a_staircase(frames):
    ramp = (60 + 1.1 * np.indices((64, 128))[1]).astype(np.float32)
    stairs = np.round(ramp / 12) * 12
    clip = [(with_noise(ramp, SIGMA, seed),) for seed in range(frames)]
    (result,) = run_clip(["da3d"], clip, SIGMA, [(stairs,)] * frames)[frames // 2]
    assert rms(result, ramp) < 0.33 * rms(stairs, ramp)
    assert np.diff(result.mean(axis=0)).max() < 0.37 * 12


def test_nlm_gains_from_other_frames_and_more_with_a_flow():
    clean, frames = panning()
    chains = [
        [{"nlm": {"radius": 2}}],
        [{"nlm": {"radius": 2, "frames": 3}}],
        ["dis", {"nlm": {"radius": 2, "frames": 3}}],
    ]
    alone, still, following = (rms(run_clip(chain, frames, SIGMA)[3][0], clean[3]) for chain in chains)
    assert following < 0.97 * still < 0.9 * alone
