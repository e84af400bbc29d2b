"""Yaroslavsky's filter for 16 neighbouring pixels at once: equations 5, 8 and 11 of Salmon and others."""

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.vector import Vector, load, select, splat, store
from vdenoise.stages.protocol import Piece, Window
from vdenoise.stages.strips import Channels, Strip

# Added to the variance of the positions, in samples squared: similar samples on one line leave a slope open.
_RIDGE = 0.01


def filter_strip(bandwidth: float, order: int, window: Window, strip: Strip, channels: Channels) -> list[Piece]:
    """Filter a strip whose margin is the filter's radius. Samples outside the plane are left out, not mirrored."""
    radius, (height, width) = strip.margin, strip.shape
    guide = channels.guide.copy()
    guide[0, : max(radius - strip.rows.start, 0)] = guide[0, radius + height - strip.rows.start :] = np.inf
    guide[0, :, :radius] = guide[0, :, radius + width :] = np.inf
    out = aligned(len(strip.planes), len(strip.rows), -(-width // LANES) * LANES)
    mask = aligned(2 * radius + 1, 2 * radius + 1, LANES)
    _filter(channels._replace(guide=guide), np.float32(len(guide) * max(bandwidth, 1e-6) ** 2), order, mask, out)
    return strip.pieces(out)


@kernel
def _filter(channels: Channels, limit: float, order: int, mask: Floats, out: Floats) -> None:
    noisy, guide, _, precision = channels
    stride, radius = guide.shape[2], len(mask) // 2
    for row in range(out.shape[1]):
        for column in range(0, out.shape[2], LANES):
            corner = row * stride + column
            centre = corner + radius * (stride + 1)
            _mark_similar(guide, precision, corner, centre, limit, mask)
            for channel in range(len(out)):
                plane = noisy[channel]
                value = _plane_fit(plane, corner, centre, mask) if order else _mean(plane, corner, mask)
                store(out[channel], row * out.shape[2] + column, value)


@helper
def _mark_similar(guide: Floats, precision: Floats, corner: int, centre: int, limit: float, mask: Floats) -> None:
    side, stride, last = len(mask), guide.shape[2], len(guide) - 1
    for channel in range(last + 1):
        start = channel * guide.shape[1] * stride
        level, scale = load(guide, start + centre), load(precision, start + centre)
        for y in range(side):
            for x in range(side):
                at, difference = (y * side + x) * LANES, load(guide, start + corner + y * stride + x) - level
                distance = difference * scale * difference
                if channel:
                    distance += load(mask, at)
                store(mask, at, select(distance < limit, 1.0, 0.0) if channel == last else distance)


@helper
def _mean(noisy: Floats, corner: int, mask: Floats) -> Vector:
    side, count, values = len(mask), splat(0.0), splat(0.0)
    for y in range(side):
        row_count = row_values = splat(0.0)
        for x in range(side):
            weight = load(mask, (y * side + x) * LANES)
            row_count += weight
            row_values += weight * load(noisy, corner + y * noisy.shape[1] + x)
        count += row_count
        values += row_values
    return values / count


@helper
def _plane_fit(noisy: Floats, corner: int, centre: int, mask: Floats) -> Vector:
    """Return the least-squares plane's value at the centre. Each name holds the sum of the product that it spells."""
    side, level = len(mask), load(noisy, centre)
    n = x = y = v = xx = xy = yy = xv = yv = splat(0.0)
    for row in range(side):
        row_n = row_x = row_v = splat(0.0)
        for column in range(side):
            weight, across = load(mask, (row * side + column) * LANES), np.float32(column - side // 2)
            value = weight * (load(noisy, corner + row * noisy.shape[1] + column) - level)
            row_n += weight
            row_x += weight * across
            row_v += value
            xx += weight * (across * across)
            xv += value * across
        down = np.float32(row - side // 2)
        n, x, v = n + row_n, x + row_x, v + row_v
        y, xy, yy, yv = y + row_n * down, xy + row_x * down, yy + row_n * (down * down), yv + row_v * down
    x, y, v = x / n, y / n, v / n
    xx, xy, yy = xx / n - x * x + _RIDGE, xy / n - x * y, yy / n - y * y + _RIDGE
    xv, yv = xv / n - x * v, yv / n - y * v
    return level + v - (x * (yy * xv - xy * yv) + y * (xx * yv - xy * xv)) / (xx * yy - xy * xy)
