"""Going to half size and back. A blotch that is too large for a block fits in one at a coarser scale."""

from functools import cache

import cv2
import numpy as np

from vdenoise.frames import Floats, halved
from vdenoise.noise.model import SPECTRUM_SIZE


def halved_spectrum(spectrum: Floats) -> Floats:
    """What `halved` does to noise: along each axis, two of its bands fall on each new one."""
    return _folding() @ spectrum @ _folding().T


@cache
def _folding() -> Floats:
    bands = np.arange(SPECTRUM_SIZE)
    passed = np.cos(np.pi * (bands + 0.5) / (4 * SPECTRUM_SIZE)) ** 2
    folding = np.zeros((SPECTRUM_SIZE, SPECTRUM_SIZE), np.float32)
    folding[bands, bands // 2], folding[bands, SPECTRUM_SIZE - 1 - bands // 2] = passed / 2, (1 - passed) / 2
    return folding


def with_coarse(fine: Floats, coarse: Floats) -> Floats:
    """A plane with the low frequencies of one of half its size. The blur leaves out those near that one's limit."""
    change = cv2.resize(cv2.GaussianBlur(coarse - halved(fine), (5, 5), 0.7), None, fx=2, fy=2)
    border = 0, fine.shape[0] % 2, 0, fine.shape[1] % 2
    return np.asarray(fine + cv2.copyMakeBorder(change, *border, cv2.BORDER_REPLICATE), np.float32)
