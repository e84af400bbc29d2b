"""Tiles of up to 16x16 pixels, sampled from anywhere in a plane: between its pixels, or over its edge."""

from functools import cache

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper, inlined
from vdenoise.kernels.memory import aligned, prefetch
from vdenoise.kernels.vector import load, load_first, splat, store

PHASES = 64  # Positions are rounded to this fraction of a pixel.
SINC_TAPS = 6
TILE = LANES * LANES
_SPAN = LANES + SINC_TAPS - 1
_BEHIND = SINC_TAPS // 2 - 1  # Taps before the pixel itself.
_AHEAD = 2 * LANES  # The next tiles are to the right: too many streams for the CPU to guess.


@cache
def sinc_taps() -> Floats:
    """Return the (PHASES, SINC_TAPS) Lanczos weights of the pixels from -2 to 3, which blur less than a cubic."""
    half = SINC_TAPS // 2
    distance = np.arange(SINC_TAPS) - (half - 1) - np.arange(PHASES)[:, None] / PHASES
    taps = np.sinc(distance) * np.sinc(distance / half)
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


def edge_scratch() -> Floats:
    """Return the scratch space that `sample_tile` needs at a plane's edge."""
    return aligned(_SPAN, 4 * LANES)


@inlined
def sample_tile(plane: Floats, x: float, y: float, size: int, taps: Floats, edge: Floats, out: Floats, at: int) -> None:
    """Write `size` rows whose first pixel is at (x, y). `taps` is `sinc_taps()`; the plane is mirrored."""
    rows, columns = plane.shape
    fine_x = int(np.floor(x * np.float32(PHASES) + np.float32(0.5)))
    fine_y = int(np.floor(y * np.float32(PHASES) + np.float32(0.5)))
    left, top, height = fine_x // PHASES - _BEHIND, fine_y // PHASES - _BEHIND, size + SINC_TAPS - 1
    source, offset, stride = plane, top * columns + left, columns
    if not (0 <= left <= columns - _SPAN and 0 <= top <= rows - height):
        _copy_mirrored(plane, top, left, height, edge)
        source, offset, stride = edge, 0, edge.shape[1]
    if fine_x % PHASES == 0 and fine_y % PHASES == 0:
        for row in range(size):
            store(out, at + row * LANES, load(source, offset + (row + _BEHIND) * stride + _BEHIND))
            prefetch(source, offset + (row + _BEHIND) * stride + _BEHIND + _AHEAD)
        return
    across, down = taps[fine_x % PHASES], taps[fine_y % PHASES]
    x0, x1, x2, x3, x4, x5 = across[0], across[1], across[2], across[3], across[4], across[5]
    y0, y1, y2, y3, y4, y5 = down[0], down[1], down[2], down[3], down[4], down[5]
    a = b = c = d = e = splat(0.0)  # Partial sums of the next five rows.
    for row in range(height):
        line = load(source, offset) * x0 + load(source, offset + 1) * x1 + load(source, offset + 2) * x2
        line += load(source, offset + 3) * x3 + load(source, offset + 4) * x4 + load(source, offset + 5) * x5
        store(out, at + max(row - SINC_TAPS + 1, 0) * LANES, a + line * y5)
        a, b, c, d, e = b + line * y4, c + line * y3, d + line * y2, e + line * y1, line * y0
        prefetch(source, offset + _AHEAD)
        offset += stride


@helper
def _copy_mirrored(plane: Floats, top: int, left: int, height: int, edge: Floats) -> None:
    """Copy a tile's source pixels to `edge`, mirroring the plane where they lie outside it."""
    rows, columns = plane.shape
    start = min(max(-left, 0), _SPAN)
    stop = max(min(columns - left, _SPAN), start)
    for i in range(height):
        row = _inside(top + i, rows)
        for j in range(start, stop, LANES):
            store(edge, i * edge.shape[1] + j, load_first(plane, row * columns + left + j, min(stop - j, LANES)))
    for j in range(_SPAN):
        if not start <= j < stop:
            column = np.uint64(_inside(left + j, columns))
            for i in range(height):
                edge[i, j] = plane[np.uint64(_inside(top + i, rows)), column]


@helper
def _inside(position: int, size: int) -> int:
    """Return a position mirrored once into 0..size, and clamped if that is not enough."""
    ahead = max(position, -1 - position)
    return max(min(ahead, 2 * size - 1 - ahead), 0)
