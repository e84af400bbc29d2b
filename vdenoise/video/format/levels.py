"""Conversion of stored samples to float32 in 8-bit levels, and back with dither."""

import numpy as np

from vdenoise.frames import Floats
from vdenoise.video.format.dither import thresholds
from vdenoise.video.format.layout import Layout, Samples

# Past this depth a step is far below sight, and float32 has too few spare bits to keep whole values whole.
_DEEPEST_DITHERED = 12


def to_levels(samples: Samples, layout: Layout, *, full_range: bool, chroma: bool = False) -> Floats:
    scale, offset = _scale_and_offset(layout, full_range, chroma)
    levels = samples.astype(np.float32, order="C")
    if offset:
        levels -= np.float32(offset)
    if scale != 1:
        levels /= np.float32(scale)
    return levels


def from_levels(
    levels: Floats, layout: Layout, *, full_range: bool, chroma: bool = False, corner: tuple[int, int] = (0, 0)
) -> Samples:
    """Return stored samples, rounded by a fixed dither so that smooth areas keep their mean and get no bands.

    `corner` is where these samples lie in the whole plane, so that a crop gets the same dither.
    """
    scale, offset = _scale_and_offset(layout, full_range, chroma)
    values = levels if scale == 1 else levels * np.float32(scale)
    if layout.is_float:
        largest = np.finfo(layout.dtype).max
        return np.clip(values + np.float32(offset) if offset else values, -largest, largest).astype(layout.dtype)
    if layout.depth <= _DEEPEST_DITHERED:
        from vdenoise.video.format.rounding import dithered  # Numba is slow to load.

        values = dithered(values, thresholds(levels.shape, corner))
    else:
        values = values + np.float32(0.5)
    if offset:
        values += np.float32(offset)
    return np.clip(values, 0, 2**layout.depth - 1, out=values).astype(layout.dtype)


def _scale_and_offset(layout: Layout, full_range: bool, chroma: bool) -> tuple[float, float]:
    """Return the terms of `sample = level * scale + offset`. Limited range shifts and full range stretches (H.273)."""
    if layout.is_float:
        return 1 / 255, -128 / 255 if chroma else 0
    if not full_range:
        return 2 ** (layout.depth - 8), 0
    scale = (2**layout.depth - 1) / 255
    return scale, 2 ** (layout.depth - 1) - 128 * scale if chroma else 0
