"""An 8x8 block from anywhere in a plane, between pixels or over its edge."""

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels.blocks import BLOCK, block_resample
from vdenoise.kernels.compiler import helper
from vdenoise.kernels.interpolation import PHASES, SINC_TAPS
from vdenoise.kernels.memory import aligned, prefetch
from vdenoise.kernels.vector import LANES, load_first, store

_SPAN = BLOCK + SINC_TAPS - 1
_BEHIND = SINC_TAPS // 2 - 1  # Taps before the pixel itself.


def edge_scratch() -> Floats:
    return aligned(_SPAN, 2 * LANES)


@helper
def sample_block(plane: Floats, x: float, y: float, taps: Floats, edge: Floats, out: Floats, at: int) -> None:
    """Write the block whose first pixel is at (x, y) to 64 floats. `taps` is `sinc_taps()`; the plane is mirrored."""
    rows, columns = plane.shape
    fine_x = int(np.floor(x * np.float32(PHASES) + np.float32(0.5)))
    fine_y = int(np.floor(y * np.float32(PHASES) + np.float32(0.5)))
    left, top = fine_x // PHASES - _BEHIND, fine_y // PHASES - _BEHIND
    source, offset, stride = plane, top * columns + left, columns
    if not (0 <= left <= columns - _SPAN and 0 <= top <= rows - _SPAN):
        _copy_mirrored(plane, top, left, edge)
        source, offset, stride = edge, 0, edge.shape[1]
    for row in range(_SPAN):  # The next block is usually to the right, and there are too many rows for the CPU to guess.
        prefetch(source, offset + row * stride + 2 * LANES)
    block_resample(source, offset, stride, out, at, taps[fine_y % PHASES], taps[fine_x % PHASES])


@helper
def _copy_mirrored(plane: Floats, top: int, left: int, edge: Floats) -> None:
    rows, columns = plane.shape
    start = min(max(-left, 0), _SPAN)
    stop = max(min(columns - left, _SPAN), start)
    for i in range(_SPAN):
        row = _inside(top + i, rows)
        if stop > start:
            store(edge, i * edge.shape[1] + start, load_first(plane, row * columns + left + start, stop - start))
    for j in range(_SPAN):
        if not start <= j < stop:
            column = np.uint64(_inside(left + j, columns))
            for i in range(_SPAN):
                edge[i, j] = plane[np.uint64(_inside(top + i, rows)), column]


@helper
def _inside(position: int, size: int) -> int:
    ahead = max(position, -1 - position)
    return max(min(ahead, 2 * size - 1 - ahead), 0)
