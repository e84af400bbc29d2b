"""Motion between frames as a value, and following it across several frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from vdenoise.frames import Floats


@dataclass(frozen=True)
class Motion:
    """The flow between a frame and the one before it; zero for the first frame of a scene.

    Each field is (rows, columns, 2) and holds (dx, dy) in its own cells. Its grid covers the whole frame and may be
    coarser than any plane.
    """

    forward: Floats  # On the earlier frame, pointing to this one.
    backward: Floats  # On this frame, pointing to the earlier one.


def displacement(flow: Sequence[Motion], source: int, target: int) -> Floats:
    """The field on frame `source` that points to frame `target`, by chaining the flow between them."""
    if target >= source:
        steps = [flow[frame].forward for frame in range(source + 1, target + 1)]
    else:
        steps = [flow[frame].backward for frame in range(source, target, -1)]
    field = steps[0] if steps else np.zeros_like(flow[source].forward)
    for step in steps[1:]:
        field = field + _sample(step, field, cv2.INTER_LINEAR)
    return field


def warp(plane: Floats, field: Floats) -> Floats:
    """`plane` sampled where a `displacement` points, which aligns it with the field's own frame."""
    rows, columns = plane.shape
    cell = np.array([columns / field.shape[1], rows / field.shape[0]], np.float32)
    fine = cv2.resize(field * cell, (columns, rows), interpolation=cv2.INTER_LINEAR)
    return _sample(plane, np.asarray(fine, np.float32), cv2.INTER_CUBIC)


def _sample(values: Floats, field: Floats, interpolation: int) -> Floats:
    rows, columns = field.shape[:2]
    x = field[..., 0] + np.arange(columns, dtype=np.float32)
    y = field[..., 1] + np.arange(rows, dtype=np.float32)[:, None]
    return np.asarray(cv2.remap(values, x, y, interpolation, borderMode=cv2.BORDER_REPLICATE), np.float32)
