"""Small generated clips, and ways to run stages on them."""

from dataclasses import replace

import cv2
import numpy as np

from tests.synthetic.planes import filtered
from vdenoise.flow.motion import Motion
from vdenoise.noise.model import SPECTRUM_SIZE, PlaneNoise
from vdenoise.stages.protocol import Window

WHITE = PlaneNoise.white(12)
_SPECTRUM = np.outer(np.linspace(1.8, 0.2, SPECTRUM_SIZE), np.linspace(1.3, 0.7, SPECTRUM_SIZE)).astype(np.float32)
COLOURED = replace(WHITE, spectrum=_SPECTRUM, persistence=0.3)


def texture(rows, columns, seed=0):
    """Detail at all scales, with edges."""
    rng = np.random.default_rng(seed)
    layers = [cv2.GaussianBlur(rng.standard_normal((rows, columns)), (0, 0), blur) * blur for blur in (1, 3, 8)]
    return (128 + 45 * sum(layers) + 30 * np.sign(layers[2])).astype(np.float32)


def shifted(picture, dx, dy):
    """The picture with its content moved by (dx, dy)."""
    matrix = np.float32([[1, 0, dx], [0, 1, dy]])
    return cv2.warpAffine(picture, matrix, picture.shape[::-1], flags=cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT)


def pan(frames, rows, columns, dx=1.3, dy=-0.6, seed=0):
    margin = int(frames * max(abs(dx), abs(dy))) + 4
    world = texture(rows + 2 * margin, columns + 2 * margin, seed)
    return np.stack([shifted(world, dx * t, dy * t)[margin:-margin, margin:-margin] for t in range(frames)])


def with_noise(clean, sigma, seed=1):
    return np.float32(clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape, dtype=np.float32))


def mirror(planes, margin):
    return np.pad(planes.astype(float), ((0, 0), (margin, margin), (margin, margin)), "symmetric")


def psnr(result, clean):
    return 10 * np.log10(255**2 / np.mean((np.asarray(result, np.float64) - clean) ** 2))


def steady_flow(frames, shape, dx, dy):
    forward = np.full((*shape, 2), (dx, dy), np.float32)
    return [Motion(forward, -forward)] * frames


def window(noisy, noise, own=None, guide=None, **rest):
    estimates = [] if guide is None else [[(plane,) for plane in guide]]
    frames = [(plane,) for plane in noisy]
    return Window(frames, [(noise,)] * len(noisy), own or range(len(noisy)), estimates=estimates, **rest)


def run(stages, frames, noise, *, guide=None, scenes=None, wanted=None, threads=1):
    """The denoised frames. `frames` and `guide` hold tuples of planes; `noise` may be a sigma."""
    noise = [noise if isinstance(noise, tuple) else (PlaneNoise.white(noise),) * len(frames[0])] * len(frames)
    return filtered(stages, frames, noise, guide=guide, scenes=scenes, wanted=wanted, threads=threads)


def run_gray(stages, clip, sigma, **options):
    return np.stack([frame[0] for frame in run(stages, [(plane,) for plane in clip], sigma, **options)])
