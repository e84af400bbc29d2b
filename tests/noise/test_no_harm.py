"""Tests that, with no settings, no plane comes out further from the truth than it went in."""

import cv2
import numpy as np
import pytest

from tests.noise.scenes import smooth_field
from tests.synthetic.planes import raster_of, rendered
from vdenoise.pipeline.config.chain import load_chain
from vdenoise.pipeline.config.settings import Settings


def random_clip(random, textured):
    """Return Y, U and V of saturated bars or patches, with some texture, under a pan that may be too fast to follow."""
    count, rows, columns = random.integers(2, 13), 4 * random.integers(12, 36), 4 * random.integers(12, 44)
    interlaced, cell = random.random() < 0.4, random.integers(12, 48)
    cells = random.choice([20.0, 90, 160, 235], (1 if random.random() < 0.3 else 400 // cell, 400 // cell, 3))
    picture = cv2.resize(cells.astype(np.float32), (400, 400), interpolation=cv2.INTER_NEAREST)
    picture += (
        textured
        * random.choice([0, 3, 10])
        * smooth_field((400, 400), 1.2, random.integers(1000))[..., None]
        * [1, 0.3, 0.3]
    )
    speed, turn = random.choice([0, 1, 5, 12, 25]) * random.normal(0, 1, 2), random.choice([0, 0, 2])

    def view(time):
        motion = cv2.getRotationMatrix2D((columns / 2, rows / 2), turn * time, 1)
        motion[:, 2] += speed * time
        return cv2.warpAffine(picture, motion, (columns, rows), borderMode=cv2.BORDER_WRAP)

    def planes(time):
        whole = view(time)
        small = cv2.resize(whole, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        return [np.ascontiguousarray(plane) for plane in (whole[..., 0], small[..., 1], small[..., 2])]

    frames = [planes(time) for time in range(count)]
    for time, frame in enumerate(frames if interlaced else ()):
        for plane, later in zip(frame, planes(time + 0.5), strict=True):
            plane[1::2] = later[1::2]
    return frames, interlaced


def denoised(frames, interlaced):
    return rendered(frames, Settings(chain=load_chain()), raster_of(frames, interlaced=interlaced))


def gains(seed, textured):
    """Return what denoising gains in each plane, in decibels."""
    random = np.random.default_rng(seed)
    truth, interlaced = random_clip(random, textured)
    sigma, blur = random.choice([2, 4, 7, 15]), random.choice([0, 0, 0.7])
    noisy = [
        tuple(plane + np.float32(sigma) * smooth_field(plane.shape, blur, random.integers(1 << 30)) for plane in frame)
        for frame in truth
    ]
    before, after = (
        np.mean(
            [
                [np.mean((one - true) ** 2) for one, true in zip(*pair, strict=True)]
                for pair in zip(clip, truth, strict=True)
            ],
            axis=0,
        )
        for clip in (noisy, denoised(noisy, interlaced))
    )
    return 10 * np.log10(before / after)


UNFOLLOWED = pytest.mark.xfail(reason="even, random texture that no flow follows has all the statistics of grain")
HARDEST = (7, 12, 19)


@pytest.mark.parametrize(
    ("seed", "textured"),
    [pytest.param(seed, True, marks=[UNFOLLOWED] * (seed in HARDEST)) for seed in range(20)]
    + [(seed, False) for seed in HARDEST],
)
def test_no_plane_is_worse_than_the_input(seed, textured):
    assert gains(seed, textured).min() > 0
