"""Frames as the stages see them: float32 planes in 8-bit levels, luma first, each at its own size."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int32]
# C-contiguous (rows, columns) planes: one for gray, three for colour. Tasks share them, so nothing writes to them.
Planes: TypeAlias = tuple[Floats, ...]
Shape: TypeAlias = tuple[int, int]

LARGEST_FLOAT = 1e12  # In a float input, where white is 1. It leaves room for counts of 32 bits.

# Orthonormal, so white noise keeps its sigma. Luma then spans 0..255 * sqrt(3).
_OPPONENT = np.asarray([[1, 1, 1], [1, 0, -1], [1, -2, 1]] / np.sqrt([[3], [2], [6]]), np.float32)


def from_rgb(planes: Planes) -> Planes:
    """Convert red, green and blue to luma and two chroma planes."""
    return _mix(_OPPONENT, planes)


def to_rgb(planes: Planes) -> Planes:
    """Convert luma and two chroma planes back to red, green and blue."""
    return _mix(_OPPONENT.T, planes)


def _mix(matrix: Floats, planes: Planes) -> Planes:
    first, second, third = planes
    return tuple(np.ascontiguousarray(a * first + b * second + c * third, np.float32) for a, b, c in matrix)


# What each plane of `from_rgb` adds to BT.601's luma.
LUMA_SHARES = np.ravel(from_rgb(tuple(np.array([[0.299], [0.587], [0.114]], np.float32))))
CHROMA_TO_RGB = 1.56  # The length, away from gray, that a step of 1 in U or V has in RGB.


def subsampling_of(shapes: Sequence[Shape]) -> tuple[int, int]:
    """Return the steps down and across that give the last plane's size from the first's. Odd sizes round up."""
    down, across = (
        next(step for step in range(1, luma + 1) if -(-luma // step) <= chroma)
        for luma, chroma in zip(shapes[0], shapes[-1], strict=True)
    )
    return down, across
