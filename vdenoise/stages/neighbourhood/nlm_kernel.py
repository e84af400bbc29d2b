"""Non-local means one offset at a time, so that neighbouring patches share their sums."""

from typing import NamedTuple

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.exponential import decay
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.vector import load, maximum, splat, store
from vdenoise.stages.alignment import aligned_strips
from vdenoise.stages.protocol import Piece, Window
from vdenoise.stages.strips import Channels, Strip

_TILE_ROWS, _TILE_COLUMNS = 32, 8 * LANES  # Small enough to stay in the cache through all offsets.
_MIN_OWN_WEIGHT = 1e-3  # Where nothing looks alike, a sample keeps its value.


class NlmParams(NamedTuple):
    radius: int
    patch_radius: int
    bandwidth: float
    allowance: float  # The mean squared difference, in noise variances, that noise alone causes.


class _Sums(NamedTuple):
    values: Floats
    weights: Floats
    highest: Floats


def filter_strip(params: NlmParams, window: Window, strip: Strip, channels: Channels) -> list[Piece]:
    """Filter a strip by the patches of its own frame, and of the window's other frames along the flow."""
    margin, columns = strip.margin, strip.shape[1]
    shape = len(strip.rows), -(-columns // LANES) * LANES
    sums = _Sums(aligned(len(channels.variance), *shape), aligned(*shape), aligned(*shape))
    scratch = aligned(2, _TILE_ROWS + 2 * params.patch_radius, _TILE_COLUMNS + LANES)
    _add_frame(channels, channels.noisy, channels.guide, True, params, scratch, sums)
    for _, noisy, guide in aligned_strips(window, strip):
        _add_frame(channels, noisy, guide, False, params, scratch, sums)
    own = np.maximum(sums.highest[:, :columns], _MIN_OWN_WEIGHT)  # A sample counts as much as its best match.
    centre = channels.noisy[: len(sums.values), margin : margin + shape[0], margin : margin + columns]
    return strip.pieces((sums.values[:, :, :columns] + own * centre) / (sums.weights[:, :columns] + own))


@kernel
def _add_frame(
    channels: Channels, noisy: Floats, guide: Floats, is_own: bool, params: NlmParams, scratch: Floats, sums: _Sums
) -> None:
    """Add the weighted samples of one frame to the sums, for every offset in the search window."""
    (rows, columns), stride = sums.weights.shape, guide.shape[2]
    for top in range(0, rows, _TILE_ROWS):
        for left in range(0, columns, _TILE_COLUMNS):
            height, width = min(_TILE_ROWS, rows - top), min(_TILE_COLUMNS, columns - left)
            corner = (top + params.radius) * stride + left + params.radius
            for down in range(-params.radius, params.radius + 1):
                for across in range(-params.radius, params.radius + 1):
                    if down or across or not is_own:
                        other = corner + down * stride + across
                        _column_distances(channels, guide, corner, other, height, width, params.patch_radius, scratch)
                        _accumulate(scratch[1], noisy, other, top * columns + left, height, width, params, sums)


@helper
def _column_distances(
    channels: Channels, guide: Floats, own: int, other: int, height: int, width: int, radius: int, scratch: Floats
) -> None:
    """Write squared differences to `scratch[0]`, and their sums over a patch's height to `scratch[1]`."""
    squares, columns, stride, pitch = scratch[0], scratch[1], guide.shape[2], scratch.shape[2]
    for channel in range(len(guide)):
        for row in range(height + 2 * radius):
            start = (channel * guide.shape[1] + row) * stride
            for x in range(0, width + 2 * radius, LANES):
                difference = load(channels.guide, start + own + x) - load(guide, start + other + x)
                square = difference * difference * load(channels.precision, start + own + x)
                store(squares, row * pitch + x, square + load(squares, row * pitch + x) if channel else square)
    for row in range(height):
        for x in range(0, width + 2 * radius, LANES):
            at = row * pitch + x
            column = load(squares, at)
            for pair in range(radius):
                column += load(squares, at + (2 * pair + 1) * pitch) + load(squares, at + (2 * pair + 2) * pitch)
            store(columns, at, column)


@helper
def _accumulate(
    columns: Floats, noisy: Floats, other: int, start: int, height: int, width: int, params: NlmParams, sums: _Sums
) -> None:
    """Turn the column sums of one offset into patch weights, and add that offset's samples to the sums."""
    values, weights, highest = sums
    radius, stride = params.patch_radius, noisy.shape[2]
    gain = splat(1 / (params.bandwidth**2 * len(noisy) * (2 * radius + 1) ** 2))
    allowance = splat(params.allowance / params.bandwidth**2)
    for row in range(height):
        for x in range(0, width, LANES):
            at = row * columns.shape[1] + x
            distance = load(columns, at)
            for pair in range(radius):
                distance += load(columns, at + 2 * pair + 1) + load(columns, at + 2 * pair + 2)
            weight = decay(maximum(distance * gain - allowance, 0.0))
            to, source = start + row * weights.shape[1] + x, other + (row + radius) * stride + x + radius
            store(weights, to, load(weights, to) + weight)
            store(highest, to, maximum(load(highest, to), weight))
            for _ in range(len(values)):
                store(values, to, load(values, to) + weight * load(noisy, source))
                to, source = to + weights.size, source + noisy.shape[1] * stride
