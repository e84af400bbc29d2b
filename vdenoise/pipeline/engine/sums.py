"""Putting a frame together from the pieces that tasks return."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from vdenoise.frames import Floats, Planes, Shape
from vdenoise.stages.protocol import Piece

Sums: TypeAlias = dict[int, tuple[Floats, Floats | None]]  # By plane: a total, and its weight unless it is final.


def added(shapes: Sequence[Shape], earlier: Sequence[Sums], pieces: Sequence[Piece]) -> Sums:
    """Add the pieces to a frame's earlier sums. That is done in place, since those have no other reader."""
    sums = earlier[0] if earlier else {}
    for piece in pieces:
        shape = shapes[piece.plane]
        if piece.plane not in sums and piece.weight is None and piece.total.shape == tuple(shape):
            sums[piece.plane] = np.ascontiguousarray(piece.total, np.float32), None
            continue
        total, weight = sums.get(piece.plane) or (np.zeros(shape, np.float32), np.zeros(shape, np.float32))
        if weight is None:
            total, weight = total.copy(), np.ones_like(total)
        rows = slice(piece.top, piece.top + len(piece.total))
        total[rows] += piece.total
        weight[rows] += 1 if piece.weight is None else piece.weight
        sums[piece.plane] = total, weight
    return sums


def divided(sums: Sums) -> Planes:
    planes = (sums[plane] for plane in sorted(sums))
    return tuple(total if weight is None else np.divide(total, weight, out=total) for total, weight in planes)
