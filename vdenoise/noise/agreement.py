"""Where two frames that have been aligned differ by no more than their noise."""

import cv2
import numpy as np
from numpy.typing import NDArray

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats
from vdenoise.noise.model import PlaneNoise

_SQUARE = (7, 7)
_DEVIATIONS = 4.0  # Of each statistic, under noise alone.
_LEAST_VARIANCE = 1.0  # Rounding and interpolation make even clean frames differ.


def agreement(plane: Floats, other: Floats, luma: Floats, noise: PlaneNoise) -> NDArray[np.bool_]:
    """Tests the square round each pixel twice: its mean square finds shifted texture, and its mean faint objects."""
    variance = (
        2 * np.square(noise.sigma_at(_local(resized(luma, plane.shape))) * noise.shading_of(plane.shape))
        + _LEAST_VARIANCE
    )
    # The cap keeps the running sums of the box filter exact beside a highlight.
    difference = np.clip((plane - other) / np.sqrt(variance), -30, 30)
    shares = noise.dct_variance(*_SQUARE)
    energy_spread, mean_spread = np.sqrt(2 * np.square(shares).sum()) / shares.size, np.sqrt(shares[0, 0] / shares.size)
    alike = _local(np.square(difference)) < 1 + _DEVIATIONS * energy_spread
    return np.asarray(alike & (np.abs(_local(difference)) < _DEVIATIONS * mean_spread))


def _local(values: Floats) -> Floats:
    return np.asarray(cv2.blur(values, _SQUARE), np.float32)
