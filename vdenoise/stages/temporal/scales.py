"""Going to half size and back. A blotch that is too large for a block fits in one at a coarser scale."""

from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.frames import Floats, halved
from vdenoise.kernels.blocks import BLOCK
from vdenoise.kernels.memory import address_of
from vdenoise.noise.model import SPECTRUM_SIZE


class Level(NamedTuple):
    """A plane at one scale. Its address is looked up once for all the windows that hold it."""

    plane: Floats
    address: int


class Pyramids(NamedTuple):
    """One frame's planes, each at every scale, the finest first. `guide` is empty in a first pass."""

    noisy: list[list[Level]]
    guide: list[list[Level]]


def pyramid(plane: Floats, scales: int) -> list[Level]:
    sizes = [plane]
    while len(sizes) < scales and min(sizes[-1].shape) >= 2 * BLOCK:
        sizes.append(halved(sizes[-1]))
    return [Level(size, address_of(size)) for size in sizes]


def halved_spectrum(spectrum: Floats) -> Floats:
    """What `halved` does to noise: along each axis, two of its bands fall on each new one."""
    return _folding() @ spectrum @ _folding().T


def slope_variance(spectrum: Floats) -> np.float32:
    """The mean squared gradient, by central differences, of noise with this spectrum and a variance of 1."""
    passed = np.sin(np.pi * (np.arange(SPECTRUM_SIZE) + 0.5) / SPECTRUM_SIZE) ** 2
    return np.float32(passed @ (spectrum.sum(axis=0) + spectrum.sum(axis=1)) / spectrum.sum())


@cache
def _folding() -> Floats:
    bands = np.arange(SPECTRUM_SIZE)
    passed = np.cos(np.pi * (bands + 0.5) / (4 * SPECTRUM_SIZE)) ** 2
    folding = np.zeros((SPECTRUM_SIZE, SPECTRUM_SIZE), np.float32)
    folding[bands, bands // 2], folding[bands, SPECTRUM_SIZE - 1 - bands // 2] = passed / 2, (1 - passed) / 2
    return folding


def with_coarse(fine: Floats, coarse: Floats) -> Floats:
    """Give a plane, in place, the low frequencies of one of half its size, but not those near that one's limit."""
    change = cv2.resize(cv2.GaussianBlur(coarse - halved(fine), (5, 5), 0.7), None, fx=2, fy=2)
    if change.shape != fine.shape:
        change = cv2.copyMakeBorder(change, 0, fine.shape[0] % 2, 0, fine.shape[1] % 2, cv2.BORDER_REPLICATE)
    return np.add(fine, change, out=fine)
