"""Masking the areas that say nothing about a camera's noise: bars, clipped areas, titles and flat graphics."""

import cv2
import numpy as np

from vdenoise.frames import Floats
from vdenoise.robust import block_means

BLOCK_SIZE = 8
_BLANK_VARIANCE = 0.01  # A tenth of what rounding to 8 bits adds.
_DRAWN_VARIANCE = 100
_SQUARE = np.ones((3, 3), np.uint8)
_MAX_OVERLAID = 0.4  # When more of the picture stands exactly still, that is how the footage is.


def noiseless_areas(plane: Floats, before: Floats | None) -> tuple[Floats, float]:
    """Return a mask that is 1 in and around such areas, and the share that is flat but neither bar nor clipped."""
    mean = block_means(plane)
    variance = block_means(np.square(plane - _per_sample(mean, plane.shape)))
    blank = variance < _BLANK_VARIANCE
    bars = _bar_rows(mean, variance)[:, None] | _bar_rows(mean.T, variance.T)
    masked = blank | bars
    if before is not None:
        overlaid = ~masked & (block_means(np.square(plane - before)) < 4 * _BLANK_VARIANCE)
        if overlaid.sum() < _MAX_OVERLAID * (~masked).sum():
            masked |= overlaid
    mask = _grown(masked) | _lettering(plane, variance)
    clipped = blank & ((mean < mean.min() + 2) | (mean > mean.max() - 2))
    # When hardly anything is left, that little does not speak for the picture, whatever masked the rest.
    blank_share = np.mean(mask) if np.mean(mask) > 0.9 else np.mean(blank & ~clipped & ~bars)
    return _per_sample(mask.astype(np.float32), plane.shape), float(blank_share)


def _lettering(plane: Floats, variance: Floats) -> np.ndarray:
    """Find the blocks with strong contrast beside samples that have no noise, or only what a codec leaves."""
    spread = cv2.morphologyEx(plane, cv2.MORPH_GRADIENT, _SQUARE)
    contrast = variance > _DRAWN_VARIANCE
    if spread.min() > 1 or not contrast.any():
        return np.zeros_like(contrast)
    partly_blank = block_means((spread == 0).astype(np.float32)) > 0
    nearly_blank = block_means((spread <= 1).astype(np.float32)) > 0.05
    return (contrast | partly_blank) & _grown(contrast & partly_blank) | contrast & nearly_blank


def _grown(mask: np.ndarray) -> np.ndarray:
    return cv2.dilate(mask.astype(np.uint8), _SQUARE).astype(bool)


def _bar_rows(mean: Floats, variance: Floats) -> np.ndarray:
    """Find even rows of blocks at the top and bottom, far calmer than the picture. A codec leaves them nearly flat."""
    even = np.ptp(mean, axis=1) < 2
    if even[0] or even[-1]:
        even &= variance.max(axis=1) < np.clip(0.02 * np.median(variance), _BLANK_VARIANCE, 1)
    return np.logical_and.accumulate(even) | np.logical_and.accumulate(even[::-1])[::-1]


def _per_sample(blocks: Floats, shape: tuple[int, ...]) -> Floats:
    whole = np.repeat(np.repeat(blocks, BLOCK_SIZE, axis=1), BLOCK_SIZE, axis=0)
    if whole.shape == shape:
        return whole
    return np.asarray(
        cv2.copyMakeBorder(whole, 0, shape[0] % BLOCK_SIZE, 0, shape[1] % BLOCK_SIZE, cv2.BORDER_REPLICATE)
    )
