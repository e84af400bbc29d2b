"""A few of a scene's frames, at gaps that grow threefold, and where the picture moved between them."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vdenoise.flow.resampling import resized
from vdenoise.frames import Floats, Ints

_KEPT_FRAMES = (
    0,
    1,
    4,
    13,
    40,
)  # And the last frame. At any speed, one of the gaps gives a shift that can be followed.
_TILE, _LEAST_TILE = 64, 16
_TILES = 20
_CHANCE = 22  # Over a tile's side: a correlation that noise alone does not reach at any shift.
_MARGIN = 0.15  # By which a match elsewhere must beat the one in place, as along an edge all match about equally.
_LEAST_SHIFT = 2


class TileMotion(NamedTuple):
    """The motion of some tiles, as (pairs of frames, tiles). A tile that is too flat neither moved nor stayed."""

    moved: NDArray[np.bool_]
    stayed: NDArray[np.bool_]
    shifts: Ints  # Down and across.


class DefectSamples:
    """The luma planes that are kept of a scene. `add` all of them in order before asking anything."""

    def __init__(self) -> None:
        self.frames: list[Floats] = []
        self.numbers: list[int] = []

    def add(self, luma: Floats) -> None:
        number = self.numbers[-1] + 1 if self.numbers else 0
        if self.numbers and self.numbers[-1] not in _KEPT_FRAMES:
            del self.frames[-1], self.numbers[-1]
        self.frames.append(luma)
        self.numbers.append(number)

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """Return the frames that are compared: each with the next, and the first with the last."""
        count = len(self.frames)
        return [*pairwise(range(count)), *([(0, count - 1)] if count > 2 else [])]

    @cached_property
    def side(self) -> int:
        """Return the length of a tile's side, in samples. Large frames get large tiles, which are then reduced."""
        shortest = min(self.frames[0].shape)
        return min(_TILE * max(1, round(shortest / 720)), shortest // 2)

    @cached_property
    def grid(self) -> Ints:
        """Return the corners of tiles that are spread over the frame."""
        shape = self.frames[0].shape
        down = max(2, round(np.sqrt(_TILES * shape[0] / shape[1])))
        counts = (
            min(count, size // max(self.side, 1)) for count, size in zip((down, _TILES // down), shape, strict=True)
        )
        starts = [
            (size * (2 * np.arange(count) + 1) // max(count, 1) - self.side) // 2
            for size, count in zip(shape, counts, strict=True)
        ]
        return np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 2).astype(np.int32)

    @cached_property
    def grid_motion(self) -> TileMotion:
        return self.tile_motion(self.grid)

    def camera_moves(self, axis: int | None = None) -> bool:
        """Tell whether the picture as a whole moves, and not just things in it; along this axis, if one is given."""
        moved, stayed, shifts = self.grid_motion
        movers = (moved if axis is None else moved & (np.abs(shifts[..., axis]) >= _LEAST_SHIFT)).any(axis=0)
        return bool(movers.sum() >= max(2, len(self.grid) / 4, 3 * (stayed.any(axis=0) & ~moved.any(axis=0)).sum()))

    @cached_property
    def noise(self) -> float:
        """Estimate roughly the standard deviation of what is new in each frame."""
        if len(self.frames) < 2 or self.side < 2:
            return 0.0
        tiles = [self.tiles(frame, self.grid) for frame in self.frames]
        spreads = np.min([np.std(one - other, axis=(1, 2)) for one, other in pairwise(tiles)], axis=0)
        grain = np.median(np.abs(np.diff(np.diff(tiles[0], axis=1), axis=2)), axis=(1, 2))  # Motion does not raise it.
        return float(np.median(np.minimum(spreads / np.sqrt(2), 2 * grain)[spreads > 0])) if spreads.any() else 0.0

    def tiles(self, plane: Floats, corners: Ints) -> Floats:
        return np.stack([plane[top : top + self.side, left : left + self.side] for top, left in corners])

    def tile_motion(self, corners: Ints) -> TileMotion:
        """Find how the tiles at these corners move, by the correlation of their detail at every shift."""
        size, shape = min(self.side, _TILE), (len(self.pairs), len(corners))
        if size < _LEAST_TILE or not all(shape):
            return TileMotion(np.zeros(shape, bool), np.zeros(shape, bool), np.zeros((*shape, 2), np.int32))
        spectra = [_detail_spectra(self.tiles(frame, corners), size) for frame in self.frames]
        products = np.stack([spectra[one].conj() * spectra[other] for one, other in self.pairs])
        correlation = np.fft.irfft2(products, (size, size)).reshape(*shape, -1)
        best, in_place = correlation.max(axis=-1), correlation[..., 0]
        shifts = (np.stack(np.divmod(correlation.argmax(axis=-1), size), axis=-1) + size // 2) % size - size // 2
        far, chance = np.abs(shifts).max(axis=-1) >= _LEAST_SHIFT, min(_CHANCE / size, 0.7)
        moved = far & (best > np.maximum(chance, in_place + _MARGIN))
        return TileMotion(moved, ~moved & (in_place > chance + _MARGIN), shifts.astype(np.int32))


def _detail_spectra(tiles: Floats, size: int) -> NDArray[np.complex64]:
    """Return the tiles' spectra: band-passed, of unit energy, and without specks and stripes, which never move."""
    stack = resized(np.asarray(cv2.medianBlur(np.concatenate(list(tiles)), 3), np.float32), (len(tiles) * size, size))
    detail = cv2.GaussianBlur(stack, (0, 0), 0.8).reshape(-1, size, size)
    detail = detail - np.stack([cv2.GaussianBlur(tile, (13, 13), 2.5) for tile in detail])
    detail -= detail.mean(axis=1, keepdims=True)
    detail -= detail.mean(axis=2, keepdims=True)
    window = np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)
    detail *= np.outer(window, window)
    norms = np.sqrt(np.square(detail).sum(axis=(1, 2), keepdims=True) + 1e-6)
    return np.asarray(np.fft.rfft2(detail / norms), np.complex64)
