import cv2
import numpy as np
import pytest

from tests.noise.defects.sensors import SHAPE, cleaned, noisy, rms, shot
from tests.noise.scenes import smooth_field, white

STILL, PAN = shot(32), shot(32, (0.4, 1.3))
PATTERN = white(SHAPE, 9)


@pytest.mark.parametrize("sigma", [2, 5])
def test_a_pattern_that_the_picture_moves_past_goes(sigma):
    sound = noisy(PAN)
    defects, clip = cleaned(sound + sigma * PATTERN)
    assert defects.planes[0].pattern == pytest.approx(sigma, rel=0.2)
    assert rms(clip - sound) < 0.55 * sigma


@pytest.mark.parametrize("texture", [3 * PATTERN, 12 * PATTERN, 5 * smooth_field(SHAPE, 0.8, 3)])
def test_the_texture_of_a_still_scene_stays_whatever_crosses_it(texture):
    clip = STILL + texture
    assert not cleaned(noisy(clip))[0]
    for index, frame in enumerate(clip):
        frame[30:, 4 * index : 4 * index + 60] = PAN[0, 30:, :60]
    assert not cleaned(noisy(clip))[0]


def test_the_texture_of_a_scene_that_the_camera_comes_to_rest_on_stays():
    moving = shot(6, (0, 2), lambda shape: np.pad(STILL[0] + 3 * PATTERN, [(4, 4), (4, shape[1] - 196)], "reflect"))
    assert not cleaned(noisy(moving[np.minimum(np.arange(40), 5)]))[0]


def test_noise_that_a_camera_holds_for_a_few_frames_is_no_pattern():
    held = white(PAN.shape)
    for index in range(1, len(held)):
        held[index] = 0.75 * held[index - 1] + 0.66 * held[index]
    assert not cleaned(PAN + 4 * held)[0]


def test_a_translucent_logo_stays_while_the_pattern_goes():
    logo = cv2.putText(np.zeros(SHAPE, np.uint8), "TV 1", (120, 30), cv2.FONT_HERSHEY_SIMPLEX, 0.6, 30)
    defects, clip = cleaned(noisy(PAN + logo) + 2 * PATTERN)
    assert defects.planes[0].pattern
    assert (clip - PAN).mean(axis=0)[logo == 30].mean() > 28
