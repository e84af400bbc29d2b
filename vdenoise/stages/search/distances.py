"""Squared distances between patches, on 16-bit integers: exact, and twice as many to a vector as floats."""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from vdenoise.frames import Floats, Ints
from vdenoise.kernels import LANES
from vdenoise.kernels.compiler import helper, kernel
from vdenoise.kernels.memory import flat
from vdenoise.kernels.vector import VectorType, lane_numbers, load, select, shuffle, splat, store

Offsets: TypeAlias = NDArray[np.int64]
FAR = 2**31 - 1  # The distance of a position outside the window.
ROWS_AT_ONCE = 4


def largest_level(samples: int) -> int:
    """Return how high quantised samples may go before a distance over this many of them could reach FAR."""
    return min(int(((FAR - 1) / samples) ** 0.5), 2**15 - 1)


@kernel
def pack(plane: Floats, low: float, gain: float, out: Ints) -> None:
    """Quantise a plane. Each word holds a pixel and the one below it, so one lane compares two rows."""
    rows, columns = plane.shape
    for y in range(rows):
        upper, lower, words = plane[y], plane[min(y + 1, rows - 1)], out[y]
        for x in range(columns):
            words[x] = np.int32((upper[x] - low) * gain) | np.int32((lower[x] - low) * gain) << 16


@intrinsic
def _pair_distance(_: Any, first: Any, second: Any) -> Any:
    """Return in each lane the sum of the squared differences of both 16-bit halves: `pmaddwd` on x86."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        halves = [builder.bitcast(words, ir.VectorType(ir.IntType(16), 2 * LANES)) for words in args]
        difference = builder.sext(builder.sub(*halves), ir.VectorType(ir.IntType(32), 2 * LANES))
        squares = builder.mul(difference, difference)
        return builder.add(*(shuffle(builder, squares, squares, list(range(i, 2 * LANES, 2))) for i in (0, 1)))

    return VectorType(types.int32, LANES)(first, second), generate


@helper
def window_distances(
    packed: Ints,
    reference: Offsets,
    starts: Offsets,
    patch: tuple[int, int],
    size: tuple[int, int],
    every: int,
    out: Ints,
    at: int,
) -> None:
    """Write the distances from one patch to `size` positions, as (column blocks, rows, LANES) from `out[at]` on.

    `reference` and `starts` hold the offset in `packed` of each 2D slice of the patch and of the window's first one.
    Only `every` so many columns of the patch are compared, and not the same ones in consecutive slices.
    Up to ROWS_AT_ONCE - 1 vectors past the end are overwritten.
    """
    stride, words = packed.shape[-1], flat(packed)
    for left in range(0, size[1], LANES):
        inside = lane_numbers() + left < size[1]
        for top in range(0, size[0], ROWS_AT_ONCE):
            a = b = c = d = splat(0)
            for part in range(len(reference)):
                for x in range(part % every, patch[1], every):
                    own, other = reference[part] + x, starts[part] + top * stride + left + x
                    first, second = load(words, other), load(words, other + stride)
                    for _ in range(patch[0] // 2):  # Unaligned loads are the cost, so each serves twice.
                        word, other = splat(words[np.uint64(own)]), other + 2 * stride
                        a, b = a + _pair_distance(first, word), b + _pair_distance(second, word)
                        first, second, own = load(words, other), load(words, other + stride), own + 2 * stride
                        c, d = c + _pair_distance(first, word), d + _pair_distance(second, word)
                    if patch[0] % 2:  # The last of an odd number of rows has no partner.
                        word = splat(words[np.uint64(own)]) & 0xFFFF
                        a, b = a + _pair_distance(first & 0xFFFF, word), b + _pair_distance(second & 0xFFFF, word)
                        c += _pair_distance(load(words, other + 2 * stride) & 0xFFFF, word)
                        d += _pair_distance(load(words, other + 3 * stride) & 0xFFFF, word)
            to = at + left * size[0] + top * LANES
            store(out, to, select(inside, a, FAR))
            store(out, to + LANES, select(inside, b, FAR))
            store(out, to + 2 * LANES, select(inside, c, FAR))
            store(out, to + 3 * LANES, select(inside, d, FAR))
