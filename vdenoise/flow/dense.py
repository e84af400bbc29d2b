"""Flow with a vector for every pixel, over any number of frames. A field is (rows, columns, 2) and holds (dx, dy)."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from vdenoise.flow.motion import Motion
from vdenoise.flow.resampling import enlarged, sampled_linearly
from vdenoise.frames import Floats


def rescaled(field: Floats, shape: tuple[int, ...]) -> Floats:
    """Return the same motion on another grid over the same picture, in that grid's pixels."""
    (rows, columns), (old_rows, old_columns, _) = shape, field.shape
    # A whole row of factors is several times faster to multiply by than one pair.
    zooms = np.full((columns, 2), (columns / old_columns, rows / old_rows), np.float32)
    return enlarged(field, shape) * zooms


def rescaled_parts(field: Floats, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Return dx and dy of the `rescaled` field as two planes, in under half the time that splitting it takes."""
    dx, dy = (enlarged(field[..., 1 - axis] * (shape[axis] / field.shape[axis]), shape) for axis in (1, 0))
    return dx, dy


def destinations(field: Floats) -> tuple[Floats, Floats]:
    """Return the column and the row that each pixel points to."""
    rows, columns = (np.arange(size, dtype=np.float32) for size in field.shape[:2])
    return columns + field[..., 0], rows[:, None] + field[..., 1]


def is_inside(x: Floats, y: Floats) -> np.ndarray:
    """Tell for each pixel whether its `destinations` lie within the picture."""
    rows, columns = x.shape
    return (np.abs(2 * x + 1 - columns) <= columns) & (np.abs(2 * y + 1 - rows) <= rows)


class FlowToNeighbours(Mapping[int, Floats]):
    """The flow from frame `own` to each other frame, by offset and at `shape`. Each is composed on demand."""

    def __init__(self, motions: Sequence[Motion], own: int, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._steps = {index - own: motion.backward for index, motion in enumerate(motions[1 : own + 1])}
        self._steps |= {offset: motion.forward for offset, motion in enumerate(motions[own + 1 :], 1)}
        self._composed = {offset: step for offset, step in self._steps.items() if abs(offset) == 1}

    def __getitem__(self, offset: int) -> Floats:
        return rescaled(self.on_own_grid(offset), self._shape)

    def __iter__(self) -> Iterator[int]:
        return iter(self._steps)

    def __len__(self) -> int:
        return len(self._steps)

    def on_own_grid(self, offset: int) -> Floats:
        """Return a flow before it is rescaled. It is shared, so do not write to it."""
        if offset not in self._composed:
            step, nearer = self._steps[offset], self.on_own_grid(offset - 1 if offset > 0 else offset + 1)
            self._composed[offset] = nearer + sampled_linearly(step, *destinations(nearer))
        return self._composed[offset]
