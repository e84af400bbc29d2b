"""Multiscale TV-L1 optical flow (Zach, Pock and Bischof 2007; Sanchez, Meinhardt-Llopis and Facciolo 2013)."""

import cv2
import numpy as np

from vdenoise.flow.warping import BORDER, EXACT, SHARP, cubic_at, padded
from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.blurring import blur
from vdenoise.kernels.compiler import helper, inlined, kernel
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.vector import (
    floats,
    lane_numbers,
    load,
    load_first,
    maximum,
    minimum,
    select,
    splat,
    sqrt,
    store,
    total,
)

TAU = 0.25
THETA = 0.3
COARSE_FIDELITY = 0.25
COARSEST = 8  # The shorter side of the smallest scale is at least this.
LAG = 3  # Rows between one iteration and the next.
CACHED_BYTES = 500_000

_SOFTENING = np.asarray(cv2.getGaussianKernel(5, 0.9), np.float32).ravel()
_BOX = np.ones(9, np.float32)  # Where motion is weighed against stillness.

# The solver's planes are interleaved row by row, so that an iteration streams through one block of memory.
U, V, PUX, PUY, PVX, PVY, GX, GY, RESIDUAL, INVERSE_NORM, MEAN, INSIDE = range(12)
PLANES = 12


def pyramid(plane: Floats) -> list[Floats]:
    """Return the plane and ever smaller copies of it."""
    levels, line = [plane], np.empty(plane.shape[1] + len(_SOFTENING), np.float32)
    while min(shape := levels[-1].shape) >= 2 * COARSEST:
        levels.append(np.empty((-(-shape[0] // 2), -(-shape[1] // 2)), np.float32))
        _shrink(levels[-2], _SOFTENING, line, np.empty(shape, np.float32), levels[-1])
    return levels


def tvl1(source: list[Floats], target: list[Floats], *, fidelity: float, warps: int, iterations: int) -> Floats:
    """Return the (rows, columns, 2) field of (dx, dy) that takes one pyramid's picture to the other's."""
    field = np.zeros((1, 1, 2), np.float32)
    for depth in reversed(range(len(source))):
        # Small scales have less noise and cost next to nothing, and large motion must be found there.
        weight = max(fidelity, min(fidelity * 2**depth, COARSE_FIDELITY))
        field = refine(source[depth], target[depth], field, weight, warps + min(depth, 2), iterations)
    return field


def refine(source: Floats, target: Floats, coarser: Floats, fidelity: float, warps: int, iterations: int) -> Floats:
    """Solve for the field at one scale, starting from one of any size. A median drops its outliers."""
    rows, columns = source.shape
    work = aligned(rows + 2, PLANES, -(-(columns + 1) // LANES) * LANES)
    together = max(1, CACHED_BYTES // (LAG * work.strides[0]))
    field, spare = np.empty((rows, columns, 2), np.float32), np.empty((2, rows, columns), np.float32)
    line = np.empty(columns + LANES, np.float32)
    _solve(source, padded(target), coarser, fidelity, warps, iterations, together, work, spare, _BOX, line, field)
    return np.asarray(cv2.medianBlur(field, 5, np.empty_like(field)), np.float32)


@inlined
def _between(index: int, ratio: float, size: int) -> tuple[np.uint64, np.uint64, np.float32]:
    """Return the two of `size` old pixels round a new one, and the second's share."""
    place = min(max((index + 0.5) * ratio - 0.5, 0.0), size - 1.0)
    first = int(place)
    return np.uint64(first), np.uint64(min(first + 1, size - 1)), np.float32(place - first)


@kernel
def _shrink(plane: Floats, taps: Floats, line: Floats, soft: Floats, out: Floats) -> None:
    (rows, columns), (old_rows, old_columns) = out.shape, plane.shape
    blur(plane, taps, line, soft)
    for y in range(rows):
        top, bottom, down = _between(y, old_rows / rows, old_rows)
        for x in range(old_columns):
            line[x] = soft[top, x] + down * (soft[bottom, x] - soft[top, x])
        for x in range(columns):
            left, right, across = _between(x, old_columns / columns, old_columns)
            out[y, x] = line[left] + across * (line[right] - line[left])


@helper
def _enlarge(field: Floats, columns: int, work: Floats) -> None:
    rows, (old_rows, old_columns, _) = len(work) - 2, field.shape
    zooms = np.float32(columns / old_columns), np.float32(rows / old_rows)
    for y in range(rows):
        top, bottom, down = _between(y, old_rows / rows, old_rows)
        for x in range(columns):
            left, right, across = _between(x, old_columns / columns, old_columns)
            for part in range(2):
                first = field[top, left, part] + down * (field[bottom, left, part] - field[top, left, part])
                second = field[top, right, part] + down * (field[bottom, right, part] - field[top, right, part])
                work[y + 1, part, x] = zooms[part] * (first + across * (second - first))


@helper
def _still_where_better(source: Floats, target: Floats, work: Floats, spare: Floats, box: Floats, line: Floats) -> None:
    """Zero the flow where no motion fits better. Coarse scales smear motion over a background with fine texture."""
    (rows, columns), width, gains, nearby = source.shape, work.shape[2], spare[0], spare[1]
    for y in range(rows):
        for x in range(0, columns, LANES):
            at = (y + 1) * PLANES * width + x
            u, v = load(work, at + U * width), load(work, at + V * width)
            moved = cubic_at(target, x, y, u, v, SHARP)  # Softened noise would favour any motion.
            still = load(target, (y + BORDER) * target.shape[1] + x + BORDER)
            picture = load_first(source, y * columns + x, min(columns - x, LANES))
            store(line, x, (still - moved) * (still + moved - picture * 2.0))
        for x in range(columns):
            gains[y, x] = line[x]
    blur(gains, box, line, nearby)
    for y in range(rows):
        for part in range(2):
            for x in range(columns):
                work[y + 1, part, x] *= nearby[y, x] >= 0


@helper
def _warp(source: Floats, target: Floats, work: Floats) -> float:
    """Compare the source with the warped target. Returns their mean difference, which a flash or a fade causes."""
    (rows, columns), width = source.shape, work.shape[2]
    change = count = splat(0.0)
    for y in range(rows):
        for x in range(0, columns, LANES):
            at, own = (y + 1) * PLANES * width + x, floats(lane_numbers() + x)
            u, v = load(work, at + U * width), load(work, at + V * width)
            picture = load_first(source, y * columns + x, min(columns - x, LANES))
            residual = cubic_at(target, x, y, u, v, EXACT) - picture
            to_x, to_y = own + u + 0.5, v + y + 0.5
            margin = minimum(minimum(to_x, columns - to_x), minimum(to_y, rows - to_y))
            inside = select(minimum(margin, columns - own) > 0, 1.0, 0.0)
            store(work, at + MEAN * width, picture + residual * inside * 0.5)
            store(work, at + RESIDUAL * width, residual)
            store(work, at + INSIDE * width, inside)
            change, count = change + residual * inside, count + inside
        work[y + 1, MEAN, columns] = work[y + 1, MEAN, columns - 1]
    return total(change) / max(total(count), 1)


@helper
def _linearise(work: Floats, columns: int, change: float) -> None:
    """Write the gradient, and the residual at zero flow. Where the flow leaves the frame, there is no data term."""
    rows, width = work.shape[0] - 2, work.shape[2]
    pitch = PLANES * width
    for y in range(1, rows + 1):
        above, below = -pitch if y > 1 else 0, pitch if y < rows else 0
        for x in range(0, columns, LANES):
            at = y * pitch + x
            mean, half = at + MEAN * width, load(work, at + INSIDE * width) * 0.5
            left = select(lane_numbers() + x > 0, load(work, mean - 1), load(work, mean))
            gx, gy = (load(work, mean + 1) - left) * half, (load(work, mean + below) - load(work, mean + above)) * half
            moved = gx * load(work, at + U * width) + gy * load(work, at + V * width)
            store(work, at + GX * width, gx)
            store(work, at + GY * width, gy)
            store(work, at + RESIDUAL * width, load(work, at + RESIDUAL * width) - change - moved)
            store(work, at + INVERSE_NORM * width, -1.0 / (gx * gx + gy * gy + 1e-6))


@helper
def _primal_row(work: Floats, row: int, columns: int, limit: float) -> None:
    width = work.shape[2]
    pitch = PLANES * width
    for at in range(row * pitch, row * pitch + columns, LANES):
        u, v = load(work, at + U * width), load(work, at + V * width)
        gx, gy = load(work, at + GX * width), load(work, at + GY * width)
        step = (load(work, at + RESIDUAL * width) + gx * u + gy * v) * load(work, at + INVERSE_NORM * width)
        step = minimum(maximum(step, -limit), limit)
        # Left of a row lies the zero padding of the plane before it, which is the boundary condition.
        across, down = at + PUX * width, at + PUY * width
        divergence = load(work, across) - load(work, across - 1) + load(work, down) - load(work, down - pitch)
        u += step * gx + divergence * THETA
        across, down = at + PVX * width, at + PVY * width
        divergence = load(work, across) - load(work, across - 1) + load(work, down) - load(work, down - pitch)
        store(work, at + U * width, u)
        store(work, at + V * width, v + step * gy + divergence * THETA)


@helper
def _dual_row(work: Floats, row: int, columns: int) -> None:
    width = work.shape[2]
    pitch = PLANES * width
    below = pitch if row < work.shape[0] - 2 else 0
    for x in range(0, columns, LANES):
        across = select(lane_numbers() + x < columns - 1, splat(TAU / THETA), 0.0)
        down = select(lane_numbers() + x < columns, splat(TAU / THETA), 0.0)
        for component in range(2):
            at, dual = row * pitch + component * width + x, row * pitch + (PUX + 2 * component) * width + x
            here = load(work, at)
            dx, dy = (load(work, at + 1) - here) * across, (load(work, at + below) - here) * down
            shrink = 1.0 / (1.0 + sqrt(dx * dx + dy * dy))
            store(work, dual, (load(work, dual) + dx) * shrink)
            store(work, dual + width, (load(work, dual + width) + dy) * shrink)


@kernel
def _solve(
    source: Floats,
    target: Floats,
    coarser: Floats,
    fidelity: float,
    warps: int,
    iterations: int,
    together: int,
    work: Floats,
    spare: Floats,
    box: Floats,
    line: Floats,
    field: Floats,
) -> None:
    """Run the warps and iterations of one scale, and write the result to `field`.

    Several iterations go down the frame `together`, each behind the last, so that the rows stay in the cache.
    """
    rows, columns = source.shape
    _enlarge(coarser, columns, work)
    _still_where_better(source, target, work, spare, box, line)
    for _ in range(warps):
        _linearise(work, columns, _warp(source, target, work))
        for first in range(0, iterations, together):
            count = min(together, iterations - first)
            for front in range(1, rows + LAG * count):
                for row in range(front, max(front - LAG * count, 0), -LAG):
                    if row <= rows:
                        _primal_row(work, row, columns, fidelity * THETA)
                    if 2 < row < rows + 3:  # The dual step trails by two rows, whose stores have finished.
                        _dual_row(work, row - 2, columns)
    for y in range(rows):
        for x in range(columns):
            field[y, x, 0], field[y, x, 1] = work[y + 1, U, x], work[y + 1, V, x]
