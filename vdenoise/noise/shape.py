"""What the shape of a spectrum gives away: picture that every block holds, and that was read as noise."""

from collections.abc import Sequence

import numpy as np

from vdenoise.noise.blocks import SCALES
from vdenoise.noise.evidence import BAND_SIZES, FREQUENCY

_LOWEST = FREQUENCY < 2
_PEAK = np.log(4)  # A camera's sharpening lifts no band further than this above the lowest.
_OCTAVES = (6, 4, 2.5, 1.3, 0.6)  # Their borders, as indices of the finest scale's DCT.


def without_peaks(variances: Sequence[np.ndarray], changes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Level the bands that stand far above the lowest frequencies. They hold a regular pattern, such as scan lines.

    Both arguments are logarithms for each scale: the variances, and the readings of the flattest blocks.
    """
    base = min(np.maximum(own, change)[_LOWEST].max() for own, change in zip(variances, changes, strict=True))
    return [np.where(own > base + _PEAK, base, own) for own in variances]


def without_rise(variances: Sequence[np.ndarray], doubt: float) -> list[np.ndarray]:
    """Take the share `doubt` off each octave's rise over the finer one. Water, spray and foliage make such a rise."""
    scales, values = SCALES[: len(variances)], np.concatenate(variances)
    octaves = np.digitize(np.concatenate([FREQUENCY / scale for scale in scales]), _OCTAVES)
    weights = np.concatenate([BAND_SIZES / scale**5 for scale in scales])
    for octave in range(1, octaves.max() + 1):
        finer, own = octaves == octave - 1, octaves == octave
        level = np.log(np.average(np.exp(values[finer]), weights=weights[finer]))
        values[own] -= doubt * np.maximum(values[own] - level, 0)
    return np.split(values, len(scales))
