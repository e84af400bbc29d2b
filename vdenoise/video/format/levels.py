"""Stored samples to float32 in 8-bit levels, and back with dither."""

from functools import lru_cache

import numpy as np

from vdenoise.frames import Floats, Shape
from vdenoise.video.format.layout import Layout, Samples

# Past this depth a step is far below sight, and float32 has too few spare bits to keep whole values whole.
_DEEPEST_DITHERED = 12


def to_levels(samples: Samples, layout: Layout, *, full_range: bool, chroma: bool = False) -> Floats:
    scale, offset = _coding(layout, full_range, chroma)
    levels = samples.astype(np.float32, order="C")
    if offset:
        levels -= np.float32(offset)
    if scale != 1:
        levels /= np.float32(scale)
    return levels


def from_levels(levels: Floats, layout: Layout, *, full_range: bool, chroma: bool = False) -> Samples:
    """Rounds up or down by a fixed pattern, so that flat areas keep their mean and gradients get no bands."""
    scale, offset = _coding(layout, full_range, chroma)
    values = levels if scale == 1 else levels * np.float32(scale)
    if layout.is_float:
        largest = np.finfo(layout.dtype).max
        return np.clip(values, -largest, largest).astype(layout.dtype)
    values = values + (_thresholds(levels.shape) if layout.depth <= _DEEPEST_DITHERED else np.float32(0.5))
    if offset:
        values += np.float32(offset)
    return np.clip(values, 0, 2**layout.depth - 1, out=values).astype(layout.dtype)


def _coding(layout: Layout, full_range: bool, chroma: bool) -> tuple[float, float]:
    """A sample is `level * scale + offset`. Limited range widens by shifting, full range by stretching (H.273)."""
    if layout.is_float:
        return 1 / 255, 0
    if not full_range:
        return 2 ** (layout.depth - 8), 0
    scale = (2**layout.depth - 1) / 255
    return scale, 2 ** (layout.depth - 1) - 128 * scale if chroma else 0


@lru_cache(maxsize=4)
def _thresholds(shape: Shape) -> Floats:
    """The R2 low-discrepancy sequence in 256 steps strictly between 0 and 1: like blue noise, but with no table."""
    rows, columns = (np.arange(size, dtype=np.uint32) for size in shape)
    phase = rows[:, None] * np.uint32(2447445414) + columns * np.uint32(3242174889)
    return ((phase >> 24).astype(np.float32) + np.float32(0.5)) / np.float32(256)
