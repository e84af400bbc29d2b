"""Non-local means one offset at a time, so that neighbouring patches share their sums."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.exponential import decay
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.vector import load, maximum, splat, store
from vdenoise.stages.channels import Channels

_TILE_ROWS, _TILE_COLUMNS = 32, 8 * LANES  # Small enough to stay in the cache through all offsets.
_LEAST_OWN_WEIGHT = 1e-3  # Where nothing looks alike, a sample keeps its value.


class NlmRules(NamedTuple):
    radius: int
    patch_radius: int
    bandwidth: float
    allowance: float  # The mean squared difference, in noise variances, that noise alone causes.


class _Sums(NamedTuple):
    values: Floats
    weights: Floats
    highest: Floats


def filter_strip(channels: Channels, others: Iterable[tuple[Floats, Floats]], columns: int, rules: NlmRules) -> Floats:
    """The filtered channels without their margins. `others` are the noisy and guide cuts of more frames."""
    margin = rules.radius + rules.patch_radius
    shape = channels.guide.shape[1] - 2 * margin, -(-columns // LANES) * LANES
    sums = _Sums(aligned(len(channels.variance), *shape), aligned(*shape), aligned(*shape))
    scratch = aligned(2, _TILE_ROWS + 2 * rules.patch_radius, _TILE_COLUMNS + LANES)
    _add_frame(channels, channels.noisy, channels.guide, True, rules, scratch, sums)
    for noisy, guide in others:
        _add_frame(channels, noisy, guide, False, rules, scratch, sums)
    own = np.maximum(sums.highest[:, :columns], _LEAST_OWN_WEIGHT)  # A sample counts as much as its best match.
    centre = channels.noisy[: len(sums.values), margin : margin + shape[0], margin : margin + columns]
    return np.divide(sums.values[:, :, :columns] + own * centre, sums.weights[:, :columns] + own, dtype=np.float32)


@kernel
def _add_frame(
    channels: Channels, noisy: Floats, guide: Floats, is_own: bool, rules: NlmRules, scratch: Floats, sums: _Sums
) -> None:
    (rows, columns), stride = sums.weights.shape, guide.shape[2]
    for top in range(0, rows, _TILE_ROWS):
        for left in range(0, columns, _TILE_COLUMNS):
            height, width = min(_TILE_ROWS, rows - top), min(_TILE_COLUMNS, columns - left)
            corner = (top + rules.radius) * stride + left + rules.radius
            for down in range(-rules.radius, rules.radius + 1):
                for across in range(-rules.radius, rules.radius + 1):
                    if down or across or not is_own:
                        other = corner + down * stride + across
                        _column_distances(channels, guide, corner, other, height, width, rules.patch_radius, scratch)
                        _accumulate(scratch[1], noisy, other, top * columns + left, height, width, rules, sums)


@helper
def _column_distances(
    channels: Channels, guide: Floats, own: int, other: int, height: int, width: int, reach: int, scratch: Floats
) -> None:
    """Squared differences into `scratch[0]`, and their sums over a patch's height into `scratch[1]`."""
    squares, columns, stride, pitch = scratch[0], scratch[1], guide.shape[2], scratch.shape[2]
    for channel in range(len(guide)):
        for row in range(height + 2 * reach):
            start = (channel * guide.shape[1] + row) * stride
            for x in range(0, width + 2 * reach, LANES):
                difference = load(channels.guide, start + own + x) - load(guide, start + other + x)
                square = difference * difference * load(channels.sharpness, start + own + x)
                store(squares, row * pitch + x, square + load(squares, row * pitch + x) if channel else square)
    for row in range(height):
        for x in range(0, width + 2 * reach, LANES):
            at = row * pitch + x
            column = load(squares, at)
            for pair in range(reach):
                column += load(squares, at + (2 * pair + 1) * pitch) + load(squares, at + (2 * pair + 2) * pitch)
            store(columns, at, column)


@helper
def _accumulate(
    columns: Floats, noisy: Floats, other: int, start: int, height: int, width: int, rules: NlmRules, sums: _Sums
) -> None:
    values, weights, highest = sums
    reach, stride = rules.patch_radius, noisy.shape[2]
    gain = splat(1 / (rules.bandwidth**2 * len(noisy) * (2 * reach + 1) ** 2))
    allowance = splat(rules.allowance / rules.bandwidth**2)
    for row in range(height):
        for x in range(0, width, LANES):
            at = row * columns.shape[1] + x
            distance = load(columns, at)
            for pair in range(reach):
                distance += load(columns, at + 2 * pair + 1) + load(columns, at + 2 * pair + 2)
            weight = decay(maximum(distance * gain - allowance, 0.0))
            to, source = start + row * weights.shape[1] + x, other + (row + reach) * stride + x + reach
            store(weights, to, load(weights, to) + weight)
            store(highest, to, maximum(load(highest, to), weight))
            for _ in range(len(values)):
                store(values, to, load(values, to) + weight * load(noisy, source))
                to, source = to + weights.size, source + noisy.shape[1] * stride
