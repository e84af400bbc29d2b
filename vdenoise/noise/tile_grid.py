"""Tiles that stand for a large frame. They show its noise as well as the whole does, in a fraction of the time."""

from typing import NamedTuple, Self

import numpy as np

from vdenoise.frames import Floats, Ints
from vdenoise.noise.masks import BLOCK_SIZE

_TILE = 128  # Luma pixels a side.
_TILES = 32
_COARSEST_BLOCK = 4 * BLOCK_SIZE  # Every tile is made of these, so that no block has a seam in it.


class TileGrid(NamedTuple):
    """The rows and the columns that are taken from a plane."""

    rows: Ints
    columns: Ints

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> Self:
        return cls(*(np.arange(length, dtype=np.int32) for length in shape))

    @classmethod
    def spread(cls, shape: tuple[int, ...], luma: tuple[int, ...], shift: tuple[int, int]) -> Self:
        """Spread tiles evenly over a plane, alike in every plane and frame but for a `shift` off a codec's grid."""
        down = int(np.clip(round(np.sqrt(_TILES * luma[0] / luma[1])), 1, min(_TILES, luma[0] // _TILE - 1)))
        counts = down, min(_TILES // down, luma[1] // _TILE - 1)
        return cls(*map(_spread, shape, luma, counts, shift))

    def cut(self, plane: Floats) -> Floats:
        if plane.shape == (len(self.rows), len(self.columns)):
            return plane
        return plane.take(self.rows, axis=0).take(self.columns, axis=1)


def is_large(luma: tuple[int, ...]) -> bool:
    """Tell whether a frame with this luma shape is large enough for tiles to save time."""
    return min(luma) >= 2 * _TILE and luma[0] * luma[1] > 1.5 * _TILES * _TILE**2


def _spread(length: int, luma_length: int, count: int, shift: int) -> Ints:
    tile = round(_TILE * length / luma_length / _COARSEST_BLOCK) * _COARSEST_BLOCK
    starts = (length * (2 * np.arange(count) + 1) // count - tile) // 2 // BLOCK_SIZE * BLOCK_SIZE + shift
    return (np.minimum(starts, length - tile)[:, None] + np.arange(tile)).ravel().astype(np.int32)
