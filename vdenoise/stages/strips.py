"""Cutting a frame into strips of rows, for the stages that filter each frame by itself."""

import numpy as np

from vdenoise.frames import Shape

_TASK_NANOSECONDS = 5e8
_SHARED_FROM_NANOSECONDS = 2e7  # Below this, a second task costs about what it saves.


def strip_count(shape: Shape, cost: float, min_rows: int) -> int:
    """Strips of about half a second each, and an even number of them, so that two workers share one still."""
    rows, columns = shape
    work = rows * columns * cost
    if work < _SHARED_FROM_NANOSECONDS:
        return 1
    return max(1, min(2 * int(np.ceil(work / (2 * _TASK_NANOSECONDS))), rows // min_rows))


def mirrored(size: int, start: int, stop: int) -> np.ndarray:
    """The positions start..stop of a line of `size` samples that is mirrored at both ends, as often as needed."""
    folded = np.arange(start, stop) % (2 * size)
    return np.minimum(folded, 2 * size - 1 - folded)
