"""The places where a search looks: the path of a reference patch, and the window round it in each frame."""

from typing import NamedTuple

import numpy as np

from vdenoise.flow.tracking import Tracks, follow
from vdenoise.frames import Floats, Ints
from vdenoise.kernels.compiler import helper

Y, X = 0, 1


class Geometry(NamedTuple):
    """A search's settings, cut down to what fits. Rows count from `top`, the first that is searched."""

    top: int
    rows: int
    columns: int
    patch: tuple[int, int]
    size: tuple[int, int]
    area: int  # The number of distances in a window, with the padding to whole vectors.
    depth: int
    span: int
    per_frame: int
    limit: int
    cover: int
    stride: int
    follows: bool


@helper
def _rounded(value: float) -> int:
    return int(np.floor(value + 0.5))


@helper
def trace(flow: Tracks, geometry: Geometry, frame: int, y: int, x: int, first: int, stop: int, path: Floats) -> None:
    """Write to `path` the corner of a patch of `frame` in each frame from `first` to `stop`, kept inside the plane."""
    middle_y, middle_x = np.float32(geometry.top + geometry.patch[Y] / 2), np.float32(geometry.patch[X] / 2)
    path[frame, Y], path[frame, X] = y, x
    for direction, end in ((-1, first), (1, stop - 1)):
        at_x, at_y = np.float32(x) + middle_x, np.float32(y) + middle_y
        for now in range(frame, end, direction):
            at_x, at_y = follow(flow, now, direction, at_x, at_y)
            path[now + direction, Y] = min(max(0.0, at_y - middle_y), geometry.rows - geometry.patch[Y])
            path[now + direction, X] = min(max(0.0, at_x - middle_x), geometry.columns - geometry.patch[X])


@helper
def place_reference(geometry: Geometry, path: Floats, frame: int, start: int, reference: Ints) -> None:
    """Write (frame, top, left) for each slice of the reference, which starts at `start` and passes through `frame`."""
    for part in range(geometry.depth):
        source = start + part if geometry.follows else frame
        reference[part, 0] = start + part
        reference[part, 1], reference[part, 2] = _rounded(path[source, Y]) + geometry.top, _rounded(path[source, X])


@helper
def place_window(
    geometry: Geometry, path: Floats, reference: Ints, start: int, anchor: int, bends: bool, out: Ints
) -> bool:
    """Write the corner of each slice of the window of the patches that begin in frame `start`.

    Slice `anchor` lies round the path. The patches have the reference's shape; or, if `bends`, the shape through which
    the picture moves as it does through the reference. Return whether that is another shape.
    """
    own, differs = reference[0, 0], False
    for axis, length in ((Y, geometry.rows), (X, geometry.columns)):
        room = length - geometry.patch[axis] - geometry.size[axis] + 1
        corner = min(max(_rounded(path[start + anchor, axis]) - geometry.size[axis] // 2, 0), room)
        push = 0  # At the plane's edge all slices move together if they can, so that the patches keep their shape.
        for part in range(geometry.depth):
            motion = path[start + part, axis] - path[start + anchor, axis]
            bend = _rounded(motion - path[own + part, axis] + path[own + anchor, axis]) if bends else 0
            differs |= bend != 0
            out[part, axis] = corner + reference[part, 1 + axis] - reference[anchor, 1 + axis] + bend
            push = min(max(out[part, axis] + push, 0), room) - out[part, axis]
        for part in range(geometry.depth):
            out[part, axis] = min(max(out[part, axis] + push, 0), room)
    return differs
