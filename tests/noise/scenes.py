"""Small synthetic clips for the tests of noise, repeats and cuts."""

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter

from tests.synthetic.planes import analysed


def smooth_field(shape, blur, seed):
    """Return Gaussian noise of unit variance, blurred within each frame."""
    field = np.random.default_rng(seed).standard_normal(shape)
    field = gaussian_filter(field, (0,) * (len(shape) - 2) + (blur, blur), mode="wrap")
    return (field / field.std()).astype(np.float32)


def white(shape, seed=1):
    return np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)


def scene(frames=12, shape=(144, 192), *, seed=0, speed=1.3, textured=0.5):
    """Return a pan over shading, edges and, on the `textured` share of it, fine texture."""
    rows, columns = shape
    size = (rows + 16, columns + 16 + int(speed * frames))
    picture = 125 + 65 * np.tanh(smooth_field(size, 22, seed)) + 18 * np.tanh(9 * smooth_field(size, 12, seed + 100))
    patches = smooth_field(size, 16, seed + 200)
    picture += 14 * smooth_field(size, 1.0, seed + 300) * (patches <= np.quantile(patches, textured))
    shifts = (np.float32([[1, 0, -8 - speed * index], [0, 1, -8]]) for index in range(frames))
    return np.array([cv2.warpAffine(picture, shift, (columns, rows), flags=cv2.INTER_LANCZOS4) for shift in shifts])


def gray_frames(clip):
    return [(np.ascontiguousarray(plane, np.float32),) for plane in clip]


def measured(clip):
    """Return the noise of a gray clip's middle frame."""
    noise = analysed(gray_frames(clip)).noise
    return noise[len(noise) // 2][0]
