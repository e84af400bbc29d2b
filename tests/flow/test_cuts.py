import numpy as np
import pytest

from tests.noise.scenes import gray_frames, scene, white
from vdenoise.flow.cuts import mark_cuts


def starts(clip, sigma=0):
    return [index for index, (_, cut) in enumerate(mark_cuts(gray_frames(clip + sigma * white(clip.shape)))) if cut]


@pytest.mark.parametrize("sigma", [0, 50])
@pytest.mark.parametrize("lengths", [(5, 5), (1, 6), (6, 1), (4, 1, 4), (3, 2, 3), (1, 1)])
def test_cuts_are_found(lengths, sigma):
    clip = np.concatenate([scene(length, seed=seed) for seed, length in enumerate(lengths)])
    assert starts(clip, sigma) == [0, *np.cumsum(lengths[:-1])]


def test_shared_bars_do_not_hide_a_cut():
    clip = np.concatenate([scene(4), scene(4, seed=1)])
    assert starts(np.pad(clip, ((0, 0), (30, 30), (0, 0))), 5) == [0, 4]


def test_a_cut_between_blank_scenes():
    assert starts(np.repeat(np.float32([60, 180]), 4)[:, None, None] * np.ones((48, 64)), 10) == [0, 4]


@pytest.mark.parametrize("sigma", [0, 50])
def test_motion_flashes_and_fades_are_no_cuts(sigma):
    flashed = scene()
    flashed[3] = np.minimum(1.5 * flashed[3] + 80, 255)
    flashed[7:9] = 255
    fade = np.abs(np.linspace(-1, 1, 13))[:, None, None]
    sudden_pan = scene(speed=14)[[0, 0, 0, 0, 1, 2, 3, 4]]
    for clip in (scene(speed=14), sudden_pan, flashed, scene(13) * fade, np.full((8, 48, 64), 100.0)):
        assert starts(clip, sigma) == [0]


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (1, 50), (9, 9)])
def test_noise_on_tiny_frames_is_no_cut(shape):
    assert starts(np.full((20, *shape), 100.0), 10) == [0]


@pytest.mark.parametrize("length", [6, 20])
def test_a_dissolve_is_no_cut(length):
    share = np.clip((np.arange(length + 8) - 4) / length, 0, 1)[:, None, None]
    clip = (1 - share) * scene(length + 8) + share * scene(length + 8, seed=5)
    marks = [cut for _, cut in mark_cuts(gray_frames(clip + 5 * white(clip.shape)))]
    assert marks == [True] + [False] * (length + 7)
