"""Filter taps for sampling between pixels."""

from functools import cache

import numpy as np

from vdenoise.frames import Floats

PHASES = 64  # Positions are rounded to this fraction of a pixel.
SINC_TAPS = 6


@cache
def sinc_taps() -> Floats:
    """(PHASES, SINC_TAPS): Lanczos weights of the pixels from -2 to 3. They keep fine detail that a cubic blurs."""
    half = SINC_TAPS // 2
    distance = np.arange(SINC_TAPS) - (half - 1) - np.arange(PHASES)[:, None] / PHASES
    taps = np.sinc(distance) * np.sinc(distance / half)
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
