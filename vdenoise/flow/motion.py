"""Motion between frames as a value, and operations on its fields."""

from dataclasses import dataclass
from functools import cached_property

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

    @cached_property
    def climb(self) -> float:
        """The furthest that anything moves up or down, as a share of the frame's height."""
        return max(float(np.abs(field[..., 1]).max()) for field in (self.forward, self.backward)) / len(self.forward)


def resampled(field: Floats, shape: tuple[int, ...]) -> Floats:
    """A field on another grid, in that grid's cells."""
    rows, columns = shape
    zoom = np.diag([columns / field.shape[1], rows / field.shape[0]])
    return np.asarray(cv2.resize(cv2.transform(field, zoom), (columns, rows)), np.float32)


def inverted(field: Floats) -> Floats:
    """The field that leads back, by fixed-point iteration."""
    back = -field
    for _ in range(2):
        back = -sample(field, back, cv2.INTER_LINEAR)
    return back


def sample(values: Floats, field: Floats, interpolation: int) -> Floats:
    """`values` where a field on the same grid points."""
    rows, columns = field.shape[:2]
    x = field[..., 0] + np.arange(columns, dtype=np.float32)
    y = field[..., 1] + np.arange(rows, dtype=np.float32)[:, None]
    return np.asarray(cv2.remap(values, x, y, interpolation, borderMode=cv2.BORDER_REPLICATE), np.float32)
