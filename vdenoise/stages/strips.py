"""Cutting a frame into strips of rows, for the stages that filter each frame by itself."""

import numpy as np

from vdenoise.frames import Shape

# In units of work, which are roughly nanoseconds.
_WORK_PER_BAND = 5e8
_MIN_SHARED_WORK = 2e7  # Below this, a second task costs about what it saves.


def band_count(shape: Shape, work_per_pixel: float, min_rows: int) -> int:
    """Return into how many bands to split a frame. It is an even number if possible, so two workers share a still.

    Bands can change the pixels, so `work_per_pixel` is part of a stage's result. Never derive it from `Stage.cost`,
    which is an estimate that may be retuned.
    """
    rows, columns = shape
    work = rows * columns * work_per_pixel
    if work < _MIN_SHARED_WORK:
        return 1
    return max(1, min(2 * int(np.ceil(work / (2 * _WORK_PER_BAND))), rows // min_rows))


def mirrored(size: int, start: int, stop: int) -> np.ndarray:
    """The positions start..stop of a line of `size` samples that is mirrored at both ends, as often as needed."""
    folded = np.arange(start, stop) % (2 * size)
    return np.minimum(folded, 2 * size - 1 - folded)
