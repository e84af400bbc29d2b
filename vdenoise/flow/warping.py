"""Sampling a plane where a flow points, with Keys' cubic. Beyond its edge the plane repeats its last pixels."""

import cv2
import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.vector import (
    Vector,
    bits,
    floats,
    floor,
    lane_numbers,
    load,
    load_first,
    lowest,
    maximum,
    minimum,
    select,
    splat,
    store,
)

# The cubic's slope at one pixel. The first follows a picture best; the second keeps more of its noise.
EXACT, SHARP = -0.5, -0.75
BORDER, _AFTER = 2, LANES + 2  # For the taps, and for the lanes of a load that are not wanted.
_NEVER = np.float32(1e30)


def padded(plane: Floats) -> Floats:
    """Return the plane with the border that `cubic_at` needs."""
    return np.asarray(cv2.copyMakeBorder(plane, BORDER, BORDER, BORDER, _AFTER, cv2.BORDER_REPLICATE), np.float32)


def warped(plane: Floats, across: Floats, down: Floats) -> Floats:
    """Return the plane at each pixel's own place plus its shift."""
    out = np.empty(plane.size + LANES, np.float32)
    _warp(padded(plane), across, down, out)
    return out[: plane.size].reshape(plane.shape)


def inverted(field: Floats) -> Floats:
    """Return the field that leads back, by one step of a fixed-point iteration. More steps made no result cleaner."""
    across, down = -field[..., 0], -field[..., 1]
    return np.asarray(cv2.merge([warped(part, across, down) for part in (across, down)]), np.float32)


@helper
def _weights(share: Vector, slope: float) -> tuple[Vector, Vector, Vector, Vector]:
    """Return the cubic's weights for the pixels at -1, 0, 1 and 2."""
    rest = 1.0 - share
    before, after = slope * share * rest * rest, slope * share * share * rest
    smooth = share * share * (3.0 - 2.0 * share)
    return before, 1.0 - smooth - after, smooth - before, after


@helper
def cubic_at(plane: Floats, x: int, y: int, across: Vector, down: Vector, slope: float) -> Vector:
    """Sample a `padded` plane at the pixels from (x, y) on, each with its own shift. Lanes past the row are zero.

    A flow is smooth, so most lanes shift by the same whole pixels, and plain loads serve them where gathers are slow.
    """
    stride = plane.shape[1]
    rows, columns, own = plane.shape[0] - 2 * BORDER, stride - BORDER - _AFTER, floats(lane_numbers() + x)
    across = minimum(maximum(across, 0.0 - own), columns - 1 - own)
    down = minimum(maximum(down, -y), rows - 1 - y)
    right, below = floor(across), floor(down)
    (x0, x1, x2, x3), vertical = _weights(across - right, slope), _weights(down - below, slope)
    below, result = select(own < columns, below, _NEVER), splat(0.0)
    while bits(below < _NEVER):
        dy = lowest(below)
        candidates = select(below <= dy, right, _NEVER)
        dx = lowest(candidates)
        at, value = (y + int(dy) + BORDER - 1) * stride + x + int(dx) + BORDER - 1, splat(0.0)
        for weight in vertical:
            line = load(plane, at) * x0 + load(plane, at + 1) * x1 + load(plane, at + 2) * x2 + load(plane, at + 3) * x3
            at, value = at + stride, value + line * weight
        result, below = select(candidates <= dx, value, result), select(candidates <= dx, _NEVER, below)
    return result


@kernel
def _warp(plane: Floats, across: Floats, down: Floats, out: Floats) -> None:
    rows, columns = across.shape
    for y in range(rows):
        for x in range(0, columns, LANES):
            at, count = y * columns + x, min(columns - x, LANES)
            store(out, at, cubic_at(plane, x, y, load_first(across, at, count), load_first(down, at, count), EXACT))
