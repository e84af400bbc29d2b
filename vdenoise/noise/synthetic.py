"""Seeded noise for experiments. Arrays are (T, H, W) or (T, H, W, 3) in 8-bit levels; nothing is clipped or rounded."""

import numpy as np
from numpy.typing import ArrayLike

from vdenoise.frames import Floats

Seed = int | np.random.Generator  # A generator goes on where it stopped, so a clip can be done in pieces.

# Demosaicing smears luma noise a little and colour noise more. Each kernel has unit energy.
_LUMA_BLUR = np.array([1, 4, 1]) / np.sqrt(18)
_COLOUR_BLUR = np.array([1, 4, 6, 4, 1]) / np.sqrt(70)
_COLOUR_SHARE = 0.3  # Of each channel's variance.


def add_white_noise(clean: ArrayLike, sigma: float, seed: Seed) -> Floats:
    """Add independent Gaussian noise to every sample, as the papers do."""
    frames = np.asarray(clean, np.float32)
    return frames + np.float32(sigma) * np.random.default_rng(seed).standard_normal(frames.shape, dtype=np.float32)


def add_camera_noise(clean: ArrayLike, sigma: float, seed: Seed) -> Floats:
    """Add noise that is fresh in each frame, smeared over neighbouring samples, and stronger in the shadows.

    `sigma` is its standard deviation at mid-gray.
    """
    frames = np.array(clean, np.float32)
    generator = np.random.default_rng(seed)
    for frame in frames:
        noise = _smeared(generator, frame.shape[:2], _LUMA_BLUR)
        if frame.ndim == 3:
            colour = _smeared(generator, frame.shape, _COLOUR_BLUR)
            noise = np.sqrt(1 - _COLOUR_SHARE) * noise[..., None] + np.sqrt(_COLOUR_SHARE) * colour
        frame += sigma * camera_level(frame.mean(axis=2, keepdims=True) if frame.ndim == 3 else frame) * noise
    return frames


def camera_level(brightness: Floats) -> Floats:
    """Return the level of `add_camera_noise` relative to mid-gray. A gamma curve lifts the shadows' read noise."""
    return np.sqrt(0.7 + 0.3 * (192 / (np.maximum(brightness, 0) + 64)) ** 2, dtype=np.float32)


def _smeared(generator: np.random.Generator, shape: tuple[int, ...], kernel: np.ndarray) -> Floats:
    margin = len(kernel) // 2
    noise = generator.standard_normal((shape[0] + 2 * margin, shape[1] + 2 * margin, *shape[2:]), dtype=np.float32)
    return _correlated(_correlated(noise, kernel).swapaxes(0, 1), kernel).swapaxes(0, 1)


def _correlated(values: Floats, kernel: np.ndarray) -> Floats:
    """Correlate the rows with a symmetric kernel, where it fits. The order of the sums is part of what a seed gives."""
    margin, wide = len(kernel) // 2, values.astype(np.float64)
    rows = [wide[start : len(wide) - 2 * margin + start] for start in range(len(kernel))]
    pairs = ((rows[tap] + rows[-1 - tap]) * kernel[tap] for tap in range(margin))
    return np.asarray(sum(pairs, rows[margin] * kernel[margin]), np.float32, order="C")
