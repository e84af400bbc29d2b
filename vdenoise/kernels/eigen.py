"""The leading principal components of a set of rows, by Lanczos iteration that stops when it has found them all.

Most groups of patches have only a few components above the noise, so this costs far less than their covariance.
"""

from typing import NamedTuple

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper
from vdenoise.kernels.memory import aligned
from vdenoise.kernels.vector import load, splat, store, total

CACHED_ROWS = 16  # So many rows stay in the first-level cache between their two uses.


class LanczosScratch(NamedTuple):
    """The results of `leading_components`, and its scratch space."""

    values: Floats  # Eigenvalues of the covariance.
    vectors: Floats  # Its unit eigenvectors, one a row.
    lanczos: Floats
    couplings: Floats
    rotations: Floats
    weights: Floats
    extra_steps: int


def lanczos_scratch(rank: int, rows: int, width: int, extra_steps: int) -> LanczosScratch:
    """Allocate for up to `rank` components of `rows` rows. `width` is a multiple of LANES.

    The iteration goes on for `extra_steps` steps more than the components found so far call for.
    """
    steps = rank * 3 // 2 + extra_steps
    return LanczosScratch(
        values=aligned(steps + 1),
        vectors=aligned(steps + 4, width),
        lanczos=aligned(steps + 4, width),
        couplings=aligned(steps + 1),
        rotations=aligned(steps, -(-steps // LANES) * LANES),
        weights=aligned(max(rows, steps) + 4),
        extra_steps=extra_steps,
    )


@helper
def dots(rows: Floats, start: int, stop: int, vector: Floats, out: Floats) -> None:
    """Set `out[start:stop] = rows[start:stop] @ vector`. Up to three more rows are read and written."""
    width = rows.shape[1]
    for row in range(start, stop, 4):
        a = b = c = d = splat(0.0)
        for x in range(0, width, LANES):
            at, value = row * width + x, load(vector, x)
            a += load(rows, at) * value
            b += load(rows, at + width) * value
            c += load(rows, at + 2 * width) * value
            d += load(rows, at + 3 * width) * value
        out[row], out[row + 1], out[row + 2], out[row + 3] = total(a), total(b), total(c), total(d)


@helper
def add_rows(rows: Floats, start: int, stop: int, weights: Floats, scale: float, out: Floats) -> None:
    """Add `scale * weights[start:stop] @ rows[start:stop]` to `out`."""
    width, whole = rows.shape[1], stop - (stop - start) % 4
    for row in range(start, whole, 4):
        a, b, c, d = weights[row] * scale, weights[row + 1] * scale, weights[row + 2] * scale, weights[row + 3] * scale
        for x in range(0, width, LANES):
            at = row * width + x
            first = load(out, x) + load(rows, at) * a + load(rows, at + width) * b
            store(out, x, first + load(rows, at + 2 * width) * c + load(rows, at + 3 * width) * d)
    for row in range(whole, stop):
        for x in range(0, width, LANES):
            store(out, x, load(out, x) + load(rows, row * width + x) * (weights[row] * scale))


@helper
def clear(row: Floats) -> None:
    for x in range(0, len(row), LANES):
        store(row, x, splat(0.0))


@helper
def _normalise(row: Floats) -> float:
    """Scale a row to unit length, and return the length that it had."""
    squares = splat(0.0)
    for x in range(0, len(row), LANES):
        squares += load(row, x) * load(row, x)
    length = np.sqrt(total(squares))
    scale = np.float32(1) / max(length, np.float32(1e-20))
    for x in range(0, len(row), LANES):
        store(row, x, load(row, x) * scale)
    return length


@helper
def _tridiagonalise(rows: Floats, count: int, floor: float, work: LanczosScratch) -> int:
    """Run Lanczos steps on the covariance, into `values` and `couplings`. Return how many were taken."""
    basis, weights, one = work.lanczos, work.weights, np.float32(1)
    for row in range(count):  # Any mix of the rows will do as a start, if it has no pattern.
        weights[row] = (row * row * 40503 + row * 9973 + 12345) % 65521 / 65521 - 0.5
    clear(basis[0])
    add_rows(rows, 0, count, weights, one, basis[0])
    _normalise(basis[0])
    found, pivot, coupling, largest = 0, 1.0, 0.0, 0.0
    for step in range(len(work.rotations)):
        following = basis[step + 1]
        clear(following)
        for start in range(0, count, CACHED_ROWS):
            stop = min(start + CACHED_ROWS, count)
            dots(rows, start, stop, basis[step], weights)
            add_rows(rows, start, stop, weights, one / np.float32(count), following)
        work.values[step] = 0
        for start in (max(step - 1, 0), 0):  # The recurrence, then the rounding errors that it leaves.
            dots(basis, start, step + 1, following, weights)
            add_rows(basis, start, step + 1, weights, -one, following)
            work.values[step] += weights[step]
        # Each positive pivot of the shifted matrix is an eigenvalue above the floor (Sturm).
        pivot = work.values[step] - floor - coupling * coupling / (pivot if pivot else 1e-20)
        found += pivot > 0
        coupling = work.couplings[step] = _normalise(following)
        largest = max(largest, work.values[step])
        if step + 1 >= min(found * 3 // 2 + work.extra_steps, count) or coupling <= 1e-6 * largest:
            return step + 1
    return len(work.rotations)


@helper
def _diagonalise(values: Floats, couplings: Floats, size: int, vectors: Floats) -> None:
    """Diagonalise a tridiagonal matrix by the implicit QL method. Its eigenvectors become the rows of `vectors`."""
    zero, one, width = np.float32(0), np.float32(1), vectors.shape[1]
    for row in range(size):
        clear(vectors[row])
        vectors[row, row] = 1
    for first in range(size):
        for _ in range(30):
            last = first
            while last < size - 1 and abs(couplings[last]) > 1e-5 * (abs(values[last]) + abs(values[last + 1])) + 1e-6:
                last += 1
            if last == first:
                break
            gap = (values[first + 1] - values[first]) / (couplings[first] + couplings[first])
            g = values[last] - values[first] + couplings[first] / (gap + np.copysign(np.sqrt(gap * gap + one), gap))
            sine, cosine, moved = one, one, zero
            for row in range(last - 1, first - 1, -1):
                f, b = sine * couplings[row], cosine * couplings[row]
                radius = couplings[row + 1] = np.sqrt(f * f + g * g)
                sine, cosine = (f / radius, g / radius) if radius > 1e-15 else (zero, one)
                g = values[row + 1] - moved
                turn = (values[row] - g) * sine + (cosine + cosine) * b
                moved = sine * turn
                values[row + 1], g = g + moved, cosine * turn - b
                for at in range(row * width, row * width + size, LANES):
                    upper, lower = load(vectors, at), load(vectors, at + width)
                    store(vectors, at, upper * cosine - lower * sine)
                    store(vectors, at + width, upper * sine + lower * cosine)
            values[first] -= moved
            couplings[first], couplings[last] = g, zero


@helper
def leading_components(rows: Floats, count: int, floor: float, rank: int, work: LanczosScratch) -> int:
    """Find up to `rank` principal components whose variance is above `floor`, and return how many there are.

    `rows[:count]` must be centred. The components fill `work.values` and `work.vectors`, the largest first.
    """
    steps = _tridiagonalise(rows, count, floor, work)
    _diagonalise(work.values, work.couplings, steps, work.rotations)
    remaining = work.couplings
    for step in range(steps):
        remaining[step] = work.values[step]
    for found in range(rank):
        best = 0
        for step in range(steps):
            best = step if remaining[step] > remaining[best] else best
        if remaining[best] <= floor:
            return found
        work.values[found], remaining[best] = remaining[best], 0
        clear(work.vectors[found])
        add_rows(work.lanczos, 0, steps, work.rotations[best], np.float32(1), work.vectors[found])
    return rank
