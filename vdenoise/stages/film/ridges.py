"""Finding near-vertical lines. Rows are averaged in strips, which keeps such lines and weakens all else."""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import cv2
import numpy as np

from vdenoise.flow.motion import Motion
from vdenoise.flow.resampling import enlarged, resized
from vdenoise.flow.tvl1 import pyramid, tvl1
from vdenoise.flow.warping import inverted
from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import kernel
from vdenoise.kernels.vector import load, maximum, store
from vdenoise.robust import median_of_three
from vdenoise.stages.protocol import Window

_STRIPS = 36
_LEAST_STRIP = 6  # Rows.
_FLOW_WIDTH = 320
_MOST_PATHS = 6
_STEP_COST = 0.5  # Of a line's step to the next column.


class RidgeMap(NamedTuple):
    """A frame averaged into (strips, columns), with its motion in those units.

    Attributes:
        ridges: The heights that `ridge_heights` gives.
    """

    luma: Floats
    ridges: Floats
    motion: Motion


def ridge_map(window: Window) -> RidgeMap:
    luma = window.noisy[window.own.start][0]
    shape = max(min(_STRIPS, len(luma) // _LEAST_STRIP), 2), luma.shape[1]
    strips = resized(luma, shape)
    if window.own.start == 0:
        return RidgeMap(strips, ridge_heights(strips), Motion(*np.zeros((2, *shape, 2), np.float32)))
    earlier, later = (pyramid(_without_lines(frame[0])) for frame in window.noisy)
    forward = tvl1(earlier, later, fidelity=0.1, warps=1, iterations=12)
    zoom = np.array([shape[1] / forward.shape[1], shape[0] / len(forward)], np.float32)
    fields = (resized(field, (shape[0], field.shape[1])) * zoom for field in (forward, inverted(forward)))
    return RidgeMap(strips, ridge_heights(strips), Motion(*(enlarged(field, shape) for field in fields)))


def _without_lines(luma: Floats) -> Floats:
    """Return a small picture without thin lines for the flow, which would otherwise follow a scratch."""
    shrink = max(2, round(luma.shape[1] / _FLOW_WIDTH))
    small = resized(luma, (max(len(luma) // shrink, 8), max(luma.shape[1] // shrink, 8)))
    row = np.ones((1, 5), np.uint8)
    one, other = (
        cv2.morphologyEx(cv2.morphologyEx(small, first, row), second, row)
        for first, second in permutations((cv2.MORPH_OPEN, cv2.MORPH_CLOSE))
    )
    return np.asarray((one + other) / 2, np.float32)


def ridge_heights(strips: Floats) -> Floats:
    """Return how far each sample lies above both of its sides, or below both, at the width that suits it best."""
    heights = np.zeros_like(strips)
    for gap in side_distances(strips.shape[1]):
        smooth = cv2.GaussianBlur(strips, (2 * gap + 1, 1), 0.27 * gap, borderType=cv2.BORDER_REPLICATE)
        wide = cv2.copyMakeBorder(smooth, 0, 0, gap, gap, cv2.BORDER_REPLICATE)
        height = smooth - median_of_three(wide[:, : -2 * gap], wide[:, 2 * gap :], smooth)
        heights = np.where(np.abs(height) > np.abs(heights), height, heights)
    return heights


def side_distances(columns: int) -> tuple[int, ...]:
    """Return how far from a line's middle its sides are sought. Larger scans show a scratch wider."""
    return (2, 3) if columns < 500 else (2, 4) if columns < 1200 else (2, 4, 7) if columns < 2500 else (3, 6, 12)


def best_paths(gains: Floats, least: float) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the paths down the strips whose `gains` add up to `least` or more, each as its first strip and columns."""
    strips, columns = gains.shape
    padded = np.full((strips + 1, columns + LANES + 1), -1e9, np.float32)
    padded[1:, 1 : columns + 1] = gains
    sums = np.zeros_like(padded)
    for _ in range(_MOST_PATHS):
        path_sums(padded, sums)
        strip, column = map(int, np.unravel_index(sums.argmax(), sums.shape))
        if sums[strip, column] < least:
            return
        path = []
        while sums[strip, column] > 0:
            path.append(column - 1)
            padded[strip, max(column - 3, 0) : column + 4] = -1e9
            strip -= 1
            column += int(np.argmax(sums[strip, column - 1 : column + 2] - [_STEP_COST, 0, _STEP_COST])) - 1
        yield strip, np.array(path[::-1])


@kernel
def path_sums(gains: Floats, sums: Floats) -> None:
    """Write the best sum of a path to each sample, or 0. The first row and column, and the last LANES, are margin."""
    strips, width = gains.shape
    for strip in range(1, strips):
        for at in range(strip * width + 1, (strip + 1) * width - LANES, LANES):
            aside = maximum(load(sums, at - width - 1), load(sums, at - width + 1)) - _STEP_COST
            store(sums, at, maximum(maximum(load(sums, at - width), aside) + load(gains, at), 0.0))
