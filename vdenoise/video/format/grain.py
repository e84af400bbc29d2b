"""Statistics of grain, as AV1's synthesis needs them: its power by brightness, and its likeness to its neighbours."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from vdenoise.frames import Floats, Planes, subsampling_of

TONES = 32  # Equal steps of luma.
LAG = 3  # The reach of AV1's largest filter.
_OFFSETS = LAG + 1, 4 * LAG + 1  # Down from 0, and across both ways.
_STRIP, _MOST_SAMPLES = 64, 400_000


@dataclass(frozen=True, eq=False)
class GrainSample:
    """Sums over some frames, which can be added. Each array's first axis is the plane.

    Attributes:
        counts: The samples at each tone, and `squares` the sum of their grain's squares, in 8-bit levels.
        products: The sums of products of two samples, by how far down and across the second lies.
    """

    counts: NDArray[np.float64]
    squares: NDArray[np.float64]
    products: NDArray[np.float64]

    @classmethod
    def of(cls, grainy: Planes, clean: Planes) -> Self:
        """Measure the difference of two gray or YUV pictures."""
        sums = []
        for noisy, plane in zip(grainy, clean, strict=True):
            down, across = subsampling_of([clean[0].shape, plane.shape])  # type: ignore[list-item]
            rows = np.arange(len(plane)) // _STRIP % (1 + plane.size // _MOST_SAMPLES) == 0
            sums.append(_plane_sums(noisy[rows] - plane[rows], clean[0][::down, ::across][rows]))
        return cls(*map(np.array, zip(*sums, strict=True)))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.counts + other.counts, self.squares + other.squares, self.products + other.products)

    def to_json(self) -> list[Any]:
        return [self.counts.tolist(), self.squares.tolist(), self.products.tolist()]

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        """Read what `to_json` gave. Raises TypeError or ValueError if that is damaged."""
        counts, squares, products = (np.array(part, np.float64) for part in stored)
        shapes = [(len(counts), *shape) for shape in ((TONES,), (TONES,), _OFFSETS)]
        is_sound = all(np.isfinite(part).all() for part in (counts, squares, products))
        if (
            [counts.shape, squares.shape, products.shape] != shapes
            or not is_sound
            or min(counts.min(), squares.min()) < 0
        ):
            raise ValueError("not a sample of grain")
        return cls(counts, squares, products)


def _plane_sums(grain: Floats, luma: Floats) -> tuple[NDArray[Any], ...]:
    tones = np.clip(luma * (TONES / 256), 0, TONES - 1).astype(np.intp).ravel()
    counts = np.bincount(tones, minlength=TONES).astype(np.float64)
    # A shift of the brightness is no grain.
    means = np.bincount(tones, grain.ravel(), TONES) / np.maximum(counts, 1)
    flat = grain.ravel() - means.astype(np.float32)[tones]
    # Rows are laid end to end. The few pairs that wrap around count as unlike.
    shifts = np.abs(np.add.outer(np.arange(LAG + 1) * grain.shape[1], np.arange(-2 * LAG, 2 * LAG + 1)))
    products = [float(flat[shift:] @ flat[: max(flat.size - shift, 0)]) for shift in shifts.ravel().tolist()]
    return counts, np.bincount(tones, flat * flat, TONES), np.reshape(products, _OFFSETS)
