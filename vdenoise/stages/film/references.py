"""References: the two frames that a frame is compared with, along the motion, in the search for dirt."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.flow.dense import FlowToNeighbours, rescaled_parts
from vdenoise.flow.resampling import enlarged, resized
from vdenoise.flow.warping import warped
from vdenoise.frames import Floats, Planes
from vdenoise.noise.repeats import shows_new_picture
from vdenoise.robust import block_means
from vdenoise.stages.protocol import Window


class Reference(NamedTuple):
    """The luma of the frame `offset` later, and the flow to it.

    Attributes:
        difference: The own frame's luma less this one's along the flow, without any change of light.
    """

    offset: int
    luma: Floats
    dx: Floats
    dy: Floats
    difference: Floats


def references_of(window: Window) -> list[Reference]:
    """Return the two references of the window's own frame, or none if no frame differs from it."""
    assert window.flow
    own, found = window.own.start, []
    luma = window.noisy[own][0]
    flows = FlowToNeighbours(window.flow, own, luma.shape)
    for offset in _nearest_distinct(window.noisy, own):
        other, (dx, dy) = window.noisy[own + offset][0], rescaled_parts(flows.on_own_grid(offset), luma.shape)
        difference = np.subtract(luma, warped(other, dx, dy))
        difference -= _change_of_light(difference)
        found.append(Reference(offset, other, dx, dy, difference))
    for one, partner in zip(found, found[::-1], strict=True):  # Where the motion leaves one, the other stands in.
        np.copyto(one.difference, partner.difference, where=_leaves_frame(one))
    return found


def _nearest_distinct(frames: Sequence[Planes], own: int) -> list[int]:
    """Return the offset of the nearest frame on each side, or at a scene's end of the nearest two on one side.

    Repeats are passed over, since they have the same dirt.
    """
    fresh = shows_new_picture(frames)
    before = [at - own for at in range(own - 1, -1, -1) if fresh[at]]
    after = [at + 1 - own for at in range(own, len(fresh)) if fresh[at]]
    found = [before[0], after[0]] if before and after else (before or after)[:2]
    return found[:1] + found[-1:]


def _change_of_light(difference: Floats) -> Floats:
    """Return the median of the difference around each pixel, over an area that no spot fills."""
    blocks = block_means(difference)
    coarse = resized(blocks, (-(-len(blocks) // 2), -(-blocks.shape[1] // 2)))
    return enlarged(np.asarray(cv2.medianBlur(coarse, 5), np.float32), difference.shape)


def _leaves_frame(reference: Reference) -> np.ndarray:
    rows, columns = reference.luma.shape
    x, y = np.arange(columns, dtype=np.float32) - (columns - 1) / 2, np.arange(rows, dtype=np.float32) - (rows - 1) / 2
    return (np.abs(reference.dx + x) > columns / 2) | (np.abs(reference.dy + y[:, None]) > rows / 2)
