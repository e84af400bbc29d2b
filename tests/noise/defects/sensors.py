"""Small shots with known defects, and the finder run on them."""

import cv2
import numpy as np

from tests.noise.scenes import smooth_field, white
from vdenoise.frames import from_rgb, to_rgb
from vdenoise.noise.defects.finder import DefectFinder, luma_span
from vdenoise.noise.defects.removal import corrected

SHAPE = 144, 192
PLACES = tuple(np.array([(20 + 26 * i + 3 * j, 22 + 37 * j + 5 * i) for i in range(4) for j in range(4)]).T)


def landscape(shape, seed=0):
    shading = 125 + 40 * np.tanh(smooth_field(shape, 20, seed)) + 14 * np.tanh(6 * smooth_field(shape, 9, seed + 1))
    return shading + 4 * smooth_field(shape, 1.6, seed + 2)


def shot(frames=16, speed=(0.0, 0.0), picture=landscape, shape=SHAPE):
    """A picture that moves by `speed` rows and columns a frame."""
    whole = np.float32(picture(tuple(size + 8 + int(frames * step) for size, step in zip(shape, speed, strict=True))))
    shifts = (np.float32([[1, 0, -4 - speed[1] * index], [0, 1, -4 - speed[0] * index]]) for index in range(frames))
    return np.array([cv2.warpAffine(whole, shift, shape[::-1], flags=cv2.INTER_LANCZOS4) for shift in shifts])


def noisy(clip, sigma=4, seed=1):
    return clip + sigma * white(clip.shape, seed)


def points(blur, height=90, places=PLACES, seed=None, shape=SHAPE):
    """Points of light as a lens draws them: on these samples or, with a seed, anywhere between samples."""
    rows, columns = np.indices(shape)
    centres = np.transpose(places) + (0 if seed is None else np.random.default_rng(seed).random((len(places[0]), 2)))
    spots = (np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * blur**2)) for y, x in centres)
    return np.float32(height * sum(spot / spot.max() for spot in spots))


def demosaiced(mosaic):
    """Bilinear RGB from a clip of RGGB photosites."""
    rows, columns = np.indices(mosaic.shape[1:]) % 2
    tent, cross = np.outer([1, 2, 1], [1, 2, 1]) / 4, np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    kernels = tent, cross, tent
    planes = [[cv2.filter2D(one * (rows + columns == c), -1, kernels[c]) for c in range(3)] for one in mosaic]
    return np.float32(planes).transpose(0, 2, 3, 1)


def as_yuv(clip):
    """Frames of full-range 4:2:0."""
    planes = (cv2.split(cv2.cvtColor(frame, cv2.COLOR_RGB2YCrCb)) for frame in clip)
    halved = {"dsize": None, "fx": 0.5, "fy": 0.5, "interpolation": cv2.INTER_AREA}
    return [(y, cv2.resize(u, **halved) + 128, cv2.resize(v, **halved) + 128) for y, v, u in planes]


def examine(frames, *, is_rgb=False, known=None):
    """The defects of some frames of planes, and the frames without them."""
    finder = DefectFinder(is_rgb=is_rgb, known=known)
    for frame in frames:
        finder.add(frame)
    defects, corrections = finder.finish()
    pairs = zip(frames, corrections, strict=True)
    return defects, [corrected(frame, own, luma_span(is_rgb)) if own else frame for frame, own in pairs]


def cleaned(clip, known=None):
    """The same for a gray or RGB array."""
    if clip.ndim == 3:
        defects, frames = examine([(np.float32(frame),) for frame in clip], known=known)
        return defects, np.array(frames)[:, 0]
    defects, frames = examine([from_rgb(cv2.split(np.float32(frame))) for frame in clip], is_rgb=True, known=known)
    return defects, np.array([np.dstack(to_rgb(frame)) for frame in frames])


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
