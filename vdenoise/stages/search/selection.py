"""The selection of the smallest of many distances, by counting whole vectors instead of sorting."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from vdenoise.frames import Ints
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper
from vdenoise.kernels.vector import bits, highest, load, lowest, maximum, minimum, select, splat, store, total
from vdenoise.stages.search.distances import FAR


@helper
def _count(distances: Ints, start: int, stop: int, bound: int) -> int:
    counts = splat(0)
    for at in range(start, stop, LANES):
        counts = select(load(distances, at) <= bound, counts + 1, counts)
    return total(counts)


@helper
def _bound(distances: Ints, start: int, stop: int, wanted: int) -> int:
    """Return a distance that at least `wanted` do not exceed, if there are so many, and few more unless they tie."""
    least, most = splat(FAR), splat(0)
    for at in range(start, stop, LANES):
        values = load(distances, at)
        least, most = minimum(least, values), maximum(most, select(values < FAR, values, 0))
    low, high = lowest(least) - 1, highest(most)
    guess = low + 1 if wanted == 1 else min(highest(least), high)
    while high - low > 1:
        count = _count(distances, start, stop, guess)
        if count < wanted:
            low = guess
        elif count <= wanted + wanted // 4 + 2:
            return guess
        else:
            high = guess
        guess = min((low + high) // 2, 2 * low + 1024)
    return high


@helper
def find_nearest(distances: Ints, start: int, stop: int, wanted: int, limit: int, best: NDArray[np.int64]) -> int:
    """Fill `best` with the `wanted` smallest (distance << 32

    position) up to `limit`, sorted. Return how many.
    """
    if wanted == 0:
        return 0
    bound, count = min(_bound(distances, start, stop, wanted), limit), 0
    for at in range(start, stop, LANES):
        lanes = bits(load(distances, at) <= bound)
        while lanes:
            position = at + trailing_zeros(lanes)
            lanes &= lanes - 1
            key = np.int64(distances[position]) << 32 | position
            if count < wanted:
                count += 1
            elif key > best[count - 1]:
                continue
            place = count - 1
            while place > 0 and best[place - 1] > key:
                best[place] = best[place - 1]
                place -= 1
            best[place] = key
    return count


@helper
def keep_only_nearest(distances: Ints, start: int, stop: int, wanted: int, best: NDArray[np.int64]) -> None:
    """Set all distances but the `wanted` smallest to FAR."""
    count = find_nearest(distances, start, stop, wanted, FAR - 1, best)
    for at in range(start, stop, LANES):
        store(distances, at, splat(FAR))
    for index in range(count):
        distances[best[index] & 0xFFFFFFFF] = best[index] >> 32


@helper
def smallest(distances: Ints, start: int, stop: int) -> int:
    least = splat(FAR)
    for at in range(start, stop, LANES):
        least = minimum(least, load(distances, at))
    return lowest(least)
