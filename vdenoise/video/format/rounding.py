"""Dithering only where bands could show. On texture, plain rounding keeps the mean too, with half the error."""

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels.compiler import inlined, kernel

GENTLE, STEEP = np.float32(0.15), np.float32(0.3)  # Steps a pixel. The dither fades out between these slopes.


def dithered(values: Floats, thresholds: Floats) -> Floats:
    """Return the values plus their thresholds, or plus a half where they are steep, ready to be rounded down."""
    _dither(np.ascontiguousarray(values, np.float32), thresholds, out := np.empty(values.shape, np.float32))
    return out


@inlined
def _raised(value: float, threshold: float, across: float, down: float) -> float:
    half = np.float32(0.5)
    share = (STEEP - half * (abs(across) + abs(down))) * (np.float32(1) / (STEEP - GENTLE))
    return value + (threshold + (half - threshold) * (np.float32(1) - min(max(share, np.float32(0)), np.float32(1))))  # type: ignore[return-value]


@kernel
def _dither(values: Floats, thresholds: Floats, out: Floats) -> None:
    rows, last = len(values), values.shape[1] - 1
    for y in range(rows):
        above, own, below, limits, line = (
            values[max(y - 1, 0)],
            values[y],
            values[min(y + 1, rows - 1)],
            thresholds[y],
            out[y],
        )
        for x in range(last - 1):
            line[x + 1] = _raised(own[x + 1], limits[x + 1], own[x + 2] - own[x], below[x + 1] - above[x + 1])
        for x in (0, last):
            line[x] = _raised(own[x], limits[x], own[min(x + 1, last)] - own[max(x - 1, 0)], below[x] - above[x])
