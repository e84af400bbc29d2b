"""The cluster-mass test (Bullmore and others, 1999), which finds a spot or a streak of any shape and direction."""

import numpy as np
from numpy.typing import NDArray

from vdenoise.frames import Floats, Ints
from vdenoise.kernels.compiler import helper, inlined, kernel
from vdenoise.kernels.vector import bits, load8, magnitude, total

CELL = 8  # Samples to a side of a cell of the deviations. The last cells also take the rest of the plane.
EDGE, PEAK = 2.0, 3.0  # In deviations: all samples of a cluster pass the first, and at least one the second.
PARTIAL_MASS = 1 / 3  # A cluster that lacks up to this share of the mass is given back in part.
DETAIL = 12.0  # At this squared score, half of a sample's finest detail is given back.


@kernel
def restore_clusters(
    residual: Floats,
    smooth: Floats,
    deviations: Floats,
    least_mass: float,
    seen: NDArray[np.bool_],
    queue: Ints,
    lost: Floats,
) -> int:
    """Put the clusters of `smooth`, the blurred residual, into `lost`, and count them. `lost` and `seen` start at 0."""
    (rows, columns), found, limits = smooth.shape, 0, deviations.shape[1]
    for y in range(rows):
        for cell in range(limits):
            limit = np.float32(PEAK) * deviations[min(y // CELL, len(deviations) - 1), cell]
            if cell < limits - 1 and not bits(magnitude(load8(smooth, y * columns + cell * CELL)) > limit):
                continue
            for x in range(cell * CELL, columns if cell == limits - 1 else (cell + 1) * CELL):
                if abs(smooth[y, x]) > limit and not seen[y, x]:
                    sign = 1.0 if smooth[y, x] > 0 else -1.0
                    count, mass = _flood(smooth, deviations, y, x, sign, seen, queue)
                    share = min(1 + (mass / least_mass - 1) / PARTIAL_MASS, 1.0)
                    if share > 0:
                        _restore(residual, smooth, deviations, queue[:count], sign, share, lost)
                        found += 1
    return found


@kernel
def mean_magnitudes(plane: Floats, out: Floats) -> None:
    """Write the mean magnitude of each whole cell."""
    for row in range(len(out)):
        for cell in range(out.shape[1]):
            at = CELL * (row * plane.shape[1] + cell)
            sums = magnitude(load8(plane, at))
            for line in range(1, CELL):
                sums += magnitude(load8(plane, at + line * plane.shape[1]))
            out[row, cell] = total(sums) / np.float32(CELL * CELL)


@inlined
def _score(smooth: Floats, deviations: Floats, y: int, x: int) -> float:
    """Return a sample in units of its cell's deviation."""
    return smooth[y, x] / deviations[min(y // CELL, len(deviations) - 1), min(x // CELL, deviations.shape[1] - 1)]


@helper
def _flood(
    smooth: Floats, deviations: Floats, top: int, left: int, sign: float, seen: NDArray[np.bool_], queue: Ints
) -> tuple[int, float]:
    """List the cluster round one sample in `queue`, and return its size and its mass."""
    rows, columns = smooth.shape
    queue[0], seen[top, left] = top * columns + left, True
    done, count, mass = 0, 1, 0.0
    while done < count:
        row, column = divmod(queue[done], columns)
        done += 1
        mass += (sign * _score(smooth, deviations, row, column) - EDGE / 2) ** 2
        for y in range(max(row - 1, 0), min(row + 2, rows)):
            for x in range(max(column - 1, 0), min(column + 2, columns)):
                if not seen[y, x] and sign * _score(smooth, deviations, y, x) > EDGE:
                    queue[count], seen[y, x] = y * columns + x, True
                    count += 1
    return count, mass


@helper
def _restore(
    residual: Floats, smooth: Floats, deviations: Floats, members: Ints, sign: float, share: float, lost: Floats
) -> None:
    """Give back a cluster, and a rim that fades out. Where two rims meet, the stronger counts."""
    rows, columns = smooth.shape
    for member in members:
        row, column = divmod(member, columns)
        for y in range(max(row - 1, 0), min(row + 2, rows)):
            for x in range(max(column - 1, 0), min(column + 2, columns)):
                score = max(sign * _score(smooth, deviations, y, x), 0.0)
                detail = (residual[y, x] - smooth[y, x]) * score**2 / (score**2 + DETAIL)
                value = share * min(score / EDGE, 1.0) * (smooth[y, x] + detail)
                if abs(value) > abs(lost[y, x]):
                    lost[y, x] = value
