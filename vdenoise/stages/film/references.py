"""The two frames that a frame is held against in the search for dirt, and how it differs from them along the motion."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.flow.dense import FlowToNeighbours
from vdenoise.flow.motion import Motion
from vdenoise.flow.resampling import resized
from vdenoise.flow.warping import warped
from vdenoise.frames import Floats, Planes
from vdenoise.stages.protocol import Window

CELL = 8  # Pixels.
_REPEAT = 0.45  # A repeated frame changes by less than this share of what other frames do.


class Reference(NamedTuple):
    """The luma of the frame `offset` later, the flow to it, and the own luma less it, with any change of light out."""

    offset: int
    luma: Floats
    dx: Floats
    dy: Floats
    difference: Floats


def references_of(window: Window) -> list[Reference]:
    """Two, or none if no frame differs from this one."""
    assert window.flow
    own, found = window.own.start, []
    luma = window.noisy[own][0]
    for offset in _offsets(window.noisy, own):
        other, (dx, dy) = window.noisy[own + offset][0], _flow(window.flow, own, offset, luma.shape)
        difference = np.subtract(luma, warped(other, dx, dy))
        difference -= cv2.resize(_broad(cell_means(difference)), luma.shape[::-1])
        found.append(Reference(offset, other, dx, dy, difference))
    for one, partner in zip(found, found[::-1], strict=True):  # Where the motion leaves one, the other stands in.
        np.copyto(one.difference, partner.difference, where=_leaves(one))
    return found


def cell_means(plane: Floats) -> Floats:
    rows, columns = (size // CELL for size in plane.shape)
    return resized(plane[: rows * CELL, : columns * CELL], (rows, columns))


def _offsets(frames: Sequence[Planes], own: int) -> list[int]:
    """The nearest frame on each side, or at a scene's end the nearest two on one. A repeat has the same dirt."""
    rows = [frame[0][:: 1 + len(frame[0]) // 48] for frame in frames]
    changes = [float(np.minimum(cv2.absdiff(*rows[at : at + 2]), 20).mean()) for at in range(len(rows) - 1)]
    usual = sorted(changes)[-2] if len(changes) > 2 else 0
    fresh = [change >= _REPEAT * usual for change in changes]
    before = [at - own for at in range(own - 1, -1, -1) if fresh[at]]
    after = [at + 1 - own for at in range(own, len(fresh)) if fresh[at]]
    found = [before[0], after[0]] if before and after else (before or after)[:2]
    return found[:1] + found[-1:]


def _flow(flow: Sequence[Motion], own: int, offset: int, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    rows, columns, _ = flow[own].forward.shape
    dx, dy = cv2.split(FlowToNeighbours(flow, own, (rows, columns))[offset])
    across, down = cv2.resize(dx * (shape[1] / columns), shape[::-1]), cv2.resize(dy * (shape[0] / rows), shape[::-1])
    return np.asarray(across, np.float32), np.asarray(down, np.float32)


def _broad(cells: Floats) -> Floats:
    """The median over an area that no spot fills."""
    coarse = resized(cells, (-(-len(cells) // 2), -(-cells.shape[1] // 2)))
    return np.asarray(cv2.medianBlur(coarse, 5), np.float32)


def _leaves(reference: Reference) -> np.ndarray:
    rows, columns = reference.luma.shape
    x, y = np.arange(columns, dtype=np.float32) - (columns - 1) / 2, np.arange(rows, dtype=np.float32) - (rows - 1) / 2
    return (np.abs(reference.dx + x) > columns / 2) | (np.abs(reference.dy + y[:, None]) > rows / 2)
