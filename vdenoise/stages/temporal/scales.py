"""The pyramid of the temporal filter. A blotch that is too large for a block fits in one at a coarser scale."""

from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.flow.resampling import halved
from vdenoise.frames import Floats
from vdenoise.kernels.blocks import BLOCK
from vdenoise.kernels.blurring import blur
from vdenoise.kernels.compiler import kernel
from vdenoise.kernels.memory import address_of
from vdenoise.noise.model import BAND_CENTRES, SPECTRUM_SIZE

_SOFTENING = np.asarray(cv2.getGaussianKernel(5, 0.7), np.float32).ravel()


class PyramidLevel(NamedTuple):
    """A plane at one scale. Its address is looked up once for all the windows that hold it."""

    plane: Floats
    address: int


class Pyramids(NamedTuple):
    """One frame's planes, each at every scale, the finest first. `guide` is empty in a first pass."""

    noisy: list[list[PyramidLevel]]
    guide: list[list[PyramidLevel]]


def pyramid(plane: Floats, scales: int) -> list[PyramidLevel]:
    sizes = [plane]
    while len(sizes) < scales and min(sizes[-1].shape) >= 2 * BLOCK:
        sizes.append(halved(sizes[-1]))
    return [PyramidLevel(size, address_of(size)) for size in sizes]


def halved_spectrum(spectrum: Floats) -> Floats:
    """Return the spectrum of noise after `halved`. Along each axis, two of its bands fall on each new one."""
    return _folding() @ spectrum @ _folding().T


def slope_variance(spectrum: Floats) -> np.float32:
    """Return the mean squared gradient, by central differences, of noise with this spectrum and a variance of 1."""
    passed = np.sin(BAND_CENTRES) ** 2
    return np.float32(passed @ (spectrum.sum(axis=0) + spectrum.sum(axis=1)) / spectrum.sum())


@cache
def _folding() -> Floats:
    bands = np.arange(SPECTRUM_SIZE)
    passed = np.cos(np.pi * (bands + 0.5) / (4 * SPECTRUM_SIZE)) ** 2
    folding = np.zeros((SPECTRUM_SIZE, SPECTRUM_SIZE), np.float32)
    folding[bands, bands // 2], folding[bands, SPECTRUM_SIZE - 1 - bands // 2] = passed / 2, (1 - passed) / 2
    return folding


def with_coarse(fine: Floats, coarse: Floats) -> Floats:
    """Give a plane, in place, the low frequencies of one of half its size, but not those near that one's limit.

    `coarse` is overwritten.
    """
    _add_coarse(
        fine, coarse, _SOFTENING, np.empty(coarse.shape[1] + len(_SOFTENING), np.float32), np.empty_like(coarse)
    )
    return fine


@kernel
def _add_coarse(fine: Floats, coarse: Floats, taps: Floats, line: Floats, change: Floats) -> None:
    (rows, columns), near, far = coarse.shape, np.float32(0.75), np.float32(0.25)
    for y in range(rows):
        upper, lower = fine[2 * y], fine[2 * y + 1]
        for x in range(columns):
            coarse[y, x] -= far * (upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1])
    blur(coarse, taps, line, change)
    for y in range(len(fine)):
        own, other = change[min(y // 2, rows - 1)], change[min(max(y // 2 + 2 * (y % 2) - 1, 0), rows - 1)]
        for x in range(columns):
            line[x + 1] = near * own[x] + far * other[x]
        line[0], line[columns + 1], out = line[1], line[columns], fine[y]
        for x in range(columns):
            out[2 * x] += near * line[x + 1] + far * line[x]
            out[2 * x + 1] += near * line[x + 1] + far * line[x + 2]
        if len(out) % 2:
            out[-1] += line[columns]
