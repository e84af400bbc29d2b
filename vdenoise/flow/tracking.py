"""Following a point through the flow, inside a kernel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vdenoise.flow.motion import Motion
from vdenoise.frames import Floats
from vdenoise.kernels.compiler import inlined
from vdenoise.kernels.memory import PlaneAddresses, by_address, flat, plane_at

_STILL = np.zeros((1, 1, 2), np.float32)


class Tracks(NamedTuple):
    """A window's flow, for a plane whose pixels are `cell_x` by `cell_y` to a cell of the flow's grid."""

    fields: PlaneAddresses  # Forward, then backward, for each frame.
    cell_x: np.float32
    cell_y: np.float32


def tracks(flow: Sequence[Motion] | None, frames: int, shape: tuple[int, ...]) -> Tracks:
    """Lay out a window's flow for `follow`, on a plane of this shape. Without a flow, nothing moves."""
    fields = [_STILL] * (2 * frames) if flow is None else [f for step in flow for f in (step.forward, step.backward)]
    rows, columns, _ = fields[0].shape
    return Tracks(by_address(fields), np.float32(shape[1] / columns), np.float32(shape[0] / rows))


@inlined
def follow(flow: Tracks, frame: int, direction: int, x: float, y: float) -> tuple[float, float]:
    """Return where a point of `frame` is one frame later (direction 1) or earlier (-1). Pixel centres are at halves."""
    field: Floats = flat(plane_at(flow.fields, 2 * frame + (2 if direction > 0 else 1)))
    rows, columns = flow.fields.rows, flow.fields.columns // 2
    zero, half = np.float32(0), np.float32(0.5)
    # With the bound first, even NaN is clamped into the field.
    across = min(max(zero, x / flow.cell_x - half), np.float32(columns - 1))
    down = min(max(zero, y / flow.cell_y - half), np.float32(rows - 1))
    left, top = np.int32(across), np.int32(down)
    step, below = 2 * (left < columns - 1), 2 * columns * (top < rows - 1)
    a, b = across - np.float32(left), down - np.float32(top)
    dx = dy = zero
    corner = 2 * (top * columns + left)
    for at, weight in ((corner, np.float32(1) - b), (corner + below, b)):  # Unsigned indices are not checked for sign.
        dx += weight * (field[np.uint64(at)] + a * (field[np.uint64(at + step)] - field[np.uint64(at)]))
        dy += weight * (field[np.uint64(at + 1)] + a * (field[np.uint64(at + step + 1)] - field[np.uint64(at + 1)]))
    return x + dx * flow.cell_x, y + dy * flow.cell_y  # type: ignore[return-value]
