"""Measuring whether what comes and goes between two frames is bright, as drops are. Noise is as often dark."""

import cv2
import numpy as np

from vdenoise.frames import Floats

_STANDS_OUT = 2.5  # Times the mean magnitude of the change nearby.
_FAINTEST = 0.5  # Levels.
_BY_CHANCE = 30  # So many even samples are counted in, so that a few prove nothing.


def skew(plane: Floats, aligned: Floats) -> float:
    """Return from -1, if all strong changes are dark spots in one of the planes, to 1 if all are bright ones."""
    one, other = (cv2.GaussianBlur(each, (0, 0), 0.8) - cv2.GaussianBlur(each, (0, 0), 2) for each in (plane, aligned))
    change = np.abs(one - other)
    strong = change > np.maximum(_STANDS_OUT * cv2.blur(change, (33, 33)), _FAINTEST)
    sides = (one[strong] + other[strong]) / change[strong]
    # Beyond 2, both planes have an edge there that has slipped.
    return float(np.sum(sides.clip(-1, 1) * (np.abs(sides) < 2)) / (len(sides) + _BY_CHANCE))
