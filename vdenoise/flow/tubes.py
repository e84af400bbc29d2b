"""Tubes: a tile of one frame and the same piece of the picture in the frames round it, aligned between pixels."""

from typing import NamedTuple

import numpy as np

from vdenoise.flow.tracking import Tracks, follow
from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper
from vdenoise.kernels.interpolation import sinc_taps
from vdenoise.kernels.memory import PlaneAddresses, aligned, plane_at
from vdenoise.kernels.tiles import TILE, edge_scratch, sample_tile
from vdenoise.kernels.vector import lane_numbers, load, select, splat, store, total

HALF = np.float32(0.5)
SLACK = 0.06  # A correction of fewer pixels is not worth sampling again.


class Tube(NamedTuple):
    size: int
    noisy: Floats  # (frames, TILE)
    guide: Floats
    slopes: Floats  # (3, TILE): the centre's gradient across and down, and a spare tile.
    taps: Floats
    edge: Floats


def empty_tube(frames: int, size: int) -> Tube:
    return Tube(size, aligned(frames, TILE), aligned(frames, TILE), aligned(3, TILE), sinc_taps(), edge_scratch())


@helper
def _prepare_alignment(plane: Floats, x: float, y: float, damping: float, tube: Tube) -> tuple[float, float, float]:
    """The centre's gradient, and the inverse of its damped structure tensor as (xx, xy, yy)."""
    slopes, zero, inside = tube.slopes, np.float32(0), lane_numbers() < tube.size
    for axis, dx, dy in ((0, HALF, zero), (1, zero, HALF)):
        sample_tile(plane, x + dx, y + dy, tube.size, tube.taps, tube.edge, slopes, axis * TILE)
        sample_tile(plane, x - dx, y - dy, tube.size, tube.taps, tube.edge, slopes, 2 * TILE)
        for at in range(0, tube.size * LANES, LANES):
            slope = load(slopes, axis * TILE + at) - load(slopes, 2 * TILE + at)
            store(slopes, axis * TILE + at, select(inside, slope, 0.0))
    across = mixed = down = splat(0.0)
    for at in range(0, tube.size * LANES, LANES):
        gx, gy = load(slopes, at), load(slopes, TILE + at)
        across, mixed, down = across + gx * gx, mixed + gx * gy, down + gy * gy
    xx, xy, yy = total(across), total(mixed), total(down)
    damping += np.float32(1e-3) * (xx + yy)  # A straight edge without noise would make the tensor singular.
    scale = np.float32(1) / ((xx + damping) * (yy + damping) - xy * xy)
    return (yy + damping) * scale, -xy * scale, (xx + damping) * scale


@helper
def _compare(tiles: Floats, frame: int, centre: int, size: int, slopes: Floats) -> tuple[float, float, float]:
    """The mean squared difference of two tiles, and the difference's products with the gradient."""
    squares = across = down = splat(0.0)
    for at in range(0, size * LANES, LANES):
        difference = load(tiles, frame * TILE + at) - load(tiles, centre * TILE + at)
        squares += difference * difference
        across, down = across + difference * load(slopes, at), down + difference * load(slopes, TILE + at)
    return total(select(lane_numbers() < size, squares, 0.0)) / np.float32(size * size), total(across), total(down)


@helper
def fill_tube(
    noisy: PlaneAddresses,
    guide: PlaneAddresses,
    flow: Tracks,
    centre: int,
    corner: tuple[float, float],
    damping: float,
    occlusion: float,
    tube: Tube,
) -> tuple[int, int]:
    """Sample a tile along its motion, until it is hidden or leaves the frame. Returns the first and last frame.

    In each frame a Lucas-Kanade step, on the guide if there is one, corrects the flow; `damping` holds it back where
    there is little texture, and infinity turns it off. A tile is hidden if its mean squared difference from the
    centre is above `occlusion`.
    """
    size, taps, edge, one = tube.size, tube.taps, tube.edge, np.float32(1)
    guided, middle = len(guide.addresses) > 0, np.float32(size / 2)
    matched, tiles = (guide, tube.guide) if guided else (noisy, tube.noisy)
    sample_tile(plane_at(matched, centre), corner[0], corner[1], size, taps, edge, tiles, centre * TILE)
    if guided:
        sample_tile(plane_at(noisy, centre), corner[0], corner[1], size, taps, edge, tube.noisy, centre * TILE)
    xx = xy = yy = np.float32(0)
    if damping < np.inf:
        xx, xy, yy = _prepare_alignment(plane_at(matched, centre), corner[0], corner[1], damping, tube)
    first = last = centre
    for direction, end in ((-1, -1), (1, len(noisy.addresses))):
        x, y = corner
        for frame in range(centre + direction, end, direction):
            x, y = follow(flow, frame - direction, direction, x + middle, y + middle)
            if not (0 <= x <= noisy.columns and 0 <= y <= noisy.rows):
                break
            x, y = x - middle, y - middle
            sample_tile(plane_at(matched, frame), x, y, size, taps, edge, tiles, frame * TILE)
            difference, across, down = _compare(tiles, frame, centre, size, tube.slopes)
            dx, dy = min(max(xx * across + xy * down, -one), one), min(max(xy * across + yy * down, -one), one)
            if dx * dx + dy * dy > SLACK * SLACK:
                x, y = x - dx, y - dy
                sample_tile(plane_at(matched, frame), x, y, size, taps, edge, tiles, frame * TILE)
                if difference > occlusion:
                    difference = _compare(tiles, frame, centre, size, tube.slopes)[0]
            if difference > occlusion:
                break
            if guided:
                sample_tile(plane_at(noisy, frame), x, y, size, taps, edge, tube.noisy, frame * TILE)
            first, last = min(first, frame), max(last, frame)
    return first, last
