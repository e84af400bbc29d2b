"""The thresholds of the dither: blue noise, which has no pattern and next to no error in any area's mean."""

from functools import cache, lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from vdenoise.frames import Floats, Shape

_BLOCK, _BLOCKS = 8, 16  # A tile has so many blocks a side, of so many pixels a side.
_SIDE = _BLOCK * _BLOCKS
_STEPS = 256
# About a Gaussian of 1.5 pixels. Integers make the tile the same on any machine.
_BELL = np.array([2, 9, 27, 53, 66, 53, 27, 9, 2])


@lru_cache(maxsize=4)
def thresholds(shape: Shape, corner: tuple[int, int] = (0, 0)) -> Floats:
    """Return a threshold for each pixel from `corner` on, in 256 equally common steps strictly between 0 and 1."""
    rows, columns = ((start + np.arange(size)) % _SIDE for start, size in zip(corner, shape, strict=True))
    return _tile().take(rows, axis=0).take(columns, axis=1)


@cache
def _tile() -> Floats:
    """Rank the pixels of a seamless tile, each next one in the largest void that the earlier ones leave.

    Every block takes one pixel a round. So all blocks have the same mean, and those that are not neighbours can choose
    at once.
    """
    raw = np.random.PCG64(0).random_raw(2 * _SIDE**2)  # Unlike a Generator's methods, this never changes.
    crowding, order = (raw >> np.uint64(55)).astype(np.int64).reshape(2, -1)
    blocks = np.arange(_SIDE**2).reshape(_BLOCKS, _BLOCK, _BLOCKS, _BLOCK).swapaxes(1, 2)
    quarters = [blocks[row::2, column::2].reshape(-1, _BLOCK**2) for row, column in product(range(2), repeat=2)]
    ranks, bell = np.empty(_SIDE**2, np.float32), np.outer(_BELL, _BELL)
    bell[len(bell) // 2, len(bell) // 2] = 1 << 40  # No pixel is taken twice.
    for turn in range(_BLOCK**2):
        for place, quarter in enumerate(np.argsort(order[4 * turn : 4 * turn + 4], kind="stable")):
            pixels = quarters[quarter]
            voids = pixels[np.arange(len(pixels)), crowding[pixels].argmin(axis=1)]
            ranks[voids] = 4 * turn + place
            crowding[_around(voids)] += bell
    return ((ranks + np.float32(0.5)) / np.float32(_STEPS)).reshape(_SIDE, _SIDE)


def _around(pixels: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the square of pixels that the bell covers around each of these, wrapped at the tile's edges."""
    offsets = np.arange(len(_BELL)) - len(_BELL) // 2
    rows, columns = ((each[:, None] + offsets) % _SIDE for each in np.divmod(pixels, _SIDE))
    return rows[:, :, None] * _SIDE + columns[:, None, :]
