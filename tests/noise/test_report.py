from dataclasses import replace

import cv2
import numpy as np
import pytest

from tests.noise.scenes import scene, smooth_field, white
from tests.synthetic.planes import profile_of
from vdenoise.noise.defects.model import Defects, PlaneDefects
from vdenoise.noise.model import PlaneNoise
from vdenoise.noise.profile import Profile
from vdenoise.noise.report import describe, summary

SCENE = scene(4, (96, 128), textured=0)[..., None]
SIZE = SCENE.shape[:3]


def words(frames, colour, **facts):
    return summary(replace(profile_of(frames, colour), **facts)).partition(",")[0]


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        (5 * white(SIZE)[..., None], "moderate white noise"),
        (3.3 * white((*SIZE, 3)), "light white noise"),
        (10 * smooth_field(SIZE, 0.7, 1)[..., None], "heavy soft-grained noise"),
    ],
    ids=["shared", "independent", "soft"],
)
def test_the_same_noise_gets_the_same_words_in_every_pixel_format(noise, expected):
    clip = np.float32(SCENE + noise + np.zeros(3))
    full = [cv2.split(cv2.cvtColor(frame, cv2.COLOR_RGB2YCrCb)) for frame in clip]
    limited = [tuple(plane * np.float32(219 / 255) + 16 for plane in frame) for frame in full]
    halved = [(y, *(cv2.resize(one, (64, 48), interpolation=cv2.INTER_AREA) for one in rest)) for y, *rest in limited]
    assert words([cv2.split(frame) for frame in clip], "rgb") == expected
    assert words([frame[:1] for frame in full], "gray") == expected
    assert words(full, "yuv") == expected
    assert words(halved, "yuv", limited_range=True) == expected


def test_limited_range_is_judged_as_it_is_seen():
    profile = Profile((PlaneNoise.white(6.5),), "gray", 1)
    assert summary(profile) == "moderate white noise, sigma 6.5"
    assert summary(replace(profile, limited_range=True)) == "heavy white noise, sigma 6.5"


def test_noise_in_colour_alone():
    noise = PlaneNoise.white(0), PlaneNoise.white(3), PlaneNoise.white(3)
    assert summary(Profile(noise, "yuv", 1)).startswith("moderate colour noise")


def test_defects_are_named():
    profile = Profile((PlaneNoise.white(5),), "gray", 1)
    assert "defects" not in describe(profile)
    assert "No sensor defects" in describe(replace(profile, defects=Defects((9, 9), (PlaneDefects(),))))
    defects = Defects((9, 9), (PlaneDefects(row_noise=1.23, columns=0.8, pattern=2),), hot_pixels=3, dead_pixels=1)
    assert (
        "Sensor defects: 3 hot pixels, 1 dead pixel, row noise (sigma 1.2), fixed column noise (sigma 0.8), "
        "a fixed pattern (sigma 2.0)."
    ) in describe(replace(profile, defects=defects))
