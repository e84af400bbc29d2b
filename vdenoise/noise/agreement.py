"""Finding where two aligned frames differ by no more than their noise."""

import cv2
import numpy as np
from numpy.typing import NDArray

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats
from vdenoise.noise.model import PlaneNoise

_SQUARE = (7, 7)
_DEVIATIONS = 4.0  # Of each statistic, under noise alone.
_MIN_VARIANCE = 1.0  # Rounding and interpolation make even clean frames differ.


def agreement(plane: Floats, other: Floats, luma: Floats, noise: PlaneNoise) -> NDArray[np.bool_]:
    """Return a mask of the pixels at which `plane` and `other` differ only by noise.

    The square round each pixel is tested twice: its mean square finds shifted texture, and its mean faint objects.
    """
    sigma = noise.sigma_at(_local_mean(resized(luma, plane.shape))) * noise.shading_of(plane.shape)
    # The cap keeps the running sums of the box filter exact beside a highlight.
    difference = np.clip((plane - other) / np.sqrt(2 * np.square(sigma) + _MIN_VARIANCE), -30, 30)
    shares = noise.dct_variance(*_SQUARE)
    energy_spread, mean_spread = np.sqrt(2 * np.square(shares).sum()) / shares.size, np.sqrt(shares[0, 0] / shares.size)
    alike = _local_mean(np.square(difference)) < 1 + _DEVIATIONS * energy_spread
    return np.asarray(alike & (np.abs(_local_mean(difference)) < _DEVIATIONS * mean_spread))


def _local_mean(values: Floats) -> Floats:
    return np.asarray(cv2.blur(values, _SQUARE), np.float32)
