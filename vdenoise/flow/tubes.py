"""Tubes: a tile of one frame and the same piece of the picture in the frames round it, aligned between pixels."""

from typing import Any, NamedTuple

import numpy as np

from vdenoise.flow.tracking import Tracks, follow
from vdenoise.frames import Floats, Ints
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import inlined
from vdenoise.kernels.memory import PlaneAddresses, aligned_together, plane_at
from vdenoise.kernels.tiles import TILE, edge_scratch, sample_tile, sinc_taps
from vdenoise.kernels.vector import lane_numbers, load, select, splat, store, total

HALF = np.float32(0.5)
SLACK = 0.1  # A correction of fewer pixels is not worth sampling again.


class Tube(NamedTuple):
    """The tiles of one tube, and the scratch space for sampling them."""

    size: int
    noisy: Floats  # (frames, TILE)
    guide: Floats
    slopes: Floats  # (2, TILE): the centre's gradient across and down.
    taps: Floats
    edge: Floats


def empty_tube(frames: int, size: int) -> Tube:
    noisy, guide, slopes = aligned_together([(frames, TILE), (frames, TILE), (2, TILE)])
    return Tube(size, noisy, guide, slopes, sinc_taps(), edge_scratch())


class Limits(NamedTuple):
    """The thresholds for following a tile, in squared levels.

    Attributes:
        damping: Holds a correction of the flow back where there is little texture. Infinity turns corrections off.
        occlusion: A tile is hidden if its mean squared difference from the centre is above this.
        smooth: A tile whose mean squared gradient is below this moves by whole pixels, and is not corrected.
    """

    damping: float
    occlusion: float
    smooth: float


@inlined
def find_slopes(tiles: Floats, centre: int, size: int, slopes: Floats) -> tuple[float, float, float]:
    """Write a tile's gradient, which is left at zero on its rim, and return its structure tensor as (xx, xy, yy)."""
    half = select(lane_numbers() < size - 1, select(lane_numbers() > 0, 0.5, 0.0), 0.0)
    across = mixed = down = splat(0.0)
    for row in range(LANES, (size - 1) * LANES, LANES):
        at = centre * TILE + row
        gx = (load(tiles, at + 1) - load(tiles, at - 1)) * half
        gy = (load(tiles, at + LANES) - load(tiles, at - LANES)) * half
        store(slopes, row, gx)
        store(slopes, TILE + row, gy)
        across, mixed, down = across + gx * gx, mixed + gx * gy, down + gy * gy
    return total(across), total(mixed), total(down)


@inlined
def _damped_inverse(xx: Any, xy: Any, yy: Any, damping: Any) -> tuple[float, float, float]:
    damping += np.float32(1e-3) * (xx + yy)  # A straight edge without noise would make the tensor singular.
    scale = np.float32(1) / ((xx + damping) * (yy + damping) - xy * xy)
    return (yy + damping) * scale, -xy * scale, (xx + damping) * scale


@inlined
def _compare(tiles: Floats, frame: int, centre: int, size: int, slopes: Floats) -> tuple[float, float, float]:
    """Return the mean squared difference of two tiles, and the difference's products with the gradient."""
    squares = across = down = splat(0.0)
    for at in range(0, size * LANES, LANES):
        difference = load(tiles, frame * TILE + at) - load(tiles, centre * TILE + at)
        squares += difference * difference
        across, down = across + difference * load(slopes, at), down + difference * load(slopes, TILE + at)
    return total(select(lane_numbers() < size, squares, 0.0)) / np.float32(size * size), total(across), total(down)


@inlined
def _difference(tiles: Floats, frame: int, centre: int, size: int) -> float:
    squares = splat(0.0)
    for at in range(0, size * LANES, LANES):
        difference = load(tiles, frame * TILE + at) - load(tiles, centre * TILE + at)
        squares += difference * difference
    return total(select(lane_numbers() < size, squares, 0.0)) / np.float32(size * size)


@inlined
def trace_tiles(flow: Tracks, centre: int, y: int, xs: Ints, size: int, paths: Floats) -> None:
    """Follow a row's tiles through the flow, and write their corners in each frame to `paths`, (tiles, frames, 2)."""
    middle = np.float32(size / 2)
    for tile in range(len(xs)):
        paths[tile, centre, 0], paths[tile, centre, 1] = xs[tile], y
    # The tiles advance side by side, so that no step waits for the one before.
    for direction, end in ((-1, 0), (1, paths.shape[1] - 1)):
        for now in range(centre, end, direction):
            for tile in range(len(xs)):
                across, down = follow(flow, now, direction, paths[tile, now, 0] + middle, paths[tile, now, 1] + middle)
                paths[tile, now + direction, 0], paths[tile, now + direction, 1] = across - middle, down - middle


@inlined
def fill_tube(
    noisy: PlaneAddresses, guide: PlaneAddresses, path: Floats, centre: int, limits: Limits, tube: Tube
) -> tuple[int, int, bool]:
    """Sample a tile along its `path`, which holds its corner in each frame, until it is hidden or leaves the frame.

    Returns the first and the last frame, and whether the tile is smooth. In each frame a Lucas-Kanade step, on the
    guide if there is one, corrects the flow.
    """
    size, taps, edge, one = tube.size, tube.taps, tube.edge, np.float32(1)
    corner = path[centre, 0], path[centre, 1]
    guided, middle = len(guide.addresses) > 0, np.float32(size / 2)
    matched, tiles = (guide, tube.guide) if guided else (noisy, tube.noisy)
    sample_tile(plane_at(matched, centre), corner[0], corner[1], size, taps, edge, tiles, centre * TILE)
    if guided:
        sample_tile(plane_at(noisy, centre), corner[0], corner[1], size, taps, edge, tube.noisy, centre * TILE)
    xx, xy, yy = find_slopes(tiles, centre, size, tube.slopes)
    is_smooth = xx + yy < limits.smooth * np.float32((size - 2) ** 2)
    corrects = limits.damping < np.inf and not is_smooth
    if corrects:
        xx, xy, yy = _damped_inverse(xx, xy, yy, limits.damping)
    first = last = centre
    for direction, end in ((-1, -1), (1, len(noisy.addresses))):
        off_x = off_y = np.float32(0)  # The corrections so far.
        for frame in range(centre + direction, end, direction):
            x, y = path[frame, 0] - off_x, path[frame, 1] - off_y
            if not (0 <= x + middle <= noisy.columns and 0 <= y + middle <= noisy.rows):
                break
            if is_smooth:
                x, y = np.floor(x + HALF), np.floor(y + HALF)
            sample_tile(plane_at(matched, frame), x, y, size, taps, edge, tiles, frame * TILE)
            if corrects:
                difference, across, down = _compare(tiles, frame, centre, size, tube.slopes)
                dx, dy = min(max(xx * across + xy * down, -one), one), min(max(xy * across + yy * down, -one), one)
                if dx * dx + dy * dy > SLACK * SLACK:
                    x, y, off_x, off_y = x - dx, y - dy, off_x + dx, off_y + dy
                    sample_tile(plane_at(matched, frame), x, y, size, taps, edge, tiles, frame * TILE)
                    if difference > limits.occlusion:
                        difference = _difference(tiles, frame, centre, size)
            else:
                difference = _difference(tiles, frame, centre, size)
            if difference > limits.occlusion:
                break
            if guided:
                sample_tile(plane_at(noisy, frame), x, y, size, taps, edge, tube.noisy, frame * TILE)
            first, last = min(first, frame), max(last, frame)
    return first, last, is_smooth
