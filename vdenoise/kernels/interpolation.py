"""Filter taps for sampling between pixels."""

from functools import cache

import numpy as np

from vdenoise.frames import Floats

PHASES = 64  # Positions are rounded to this fraction of a pixel.
SINC_TAPS = 6


@cache
def cubic_taps() -> Floats:
    """(PHASES, 8): Keys' cubic weights of the pixels at -1, 0, 1 and 2, then zeros."""
    distance = np.abs(np.arange(8) - 1 - np.arange(PHASES)[:, None] / PHASES)
    near, far = np.polyval([1.5, -2.5, 0, 1], distance), np.polyval([-0.5, 2.5, -4, 2], distance)
    return np.select([distance <= 1, distance < 2], [near, far]).astype(np.float32)


@cache
def sinc_taps() -> Floats:
    """(PHASES, SINC_TAPS): Lanczos weights of the pixels from -2 to 3. They keep fine detail that a cubic blurs."""
    half = SINC_TAPS // 2
    distance = np.arange(SINC_TAPS) - (half - 1) - np.arange(PHASES)[:, None] / PHASES
    taps = np.sinc(distance) * np.sinc(distance / half)
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
