"""A Wiener filter of some rows by the covariance of others, which needs no principal components.

With the model's rows G and a ridge r, a Wiener filter is G'(GG' + r)^-1 G (Woodbury). Here it is applied twice with
half the ridge, which treats strong components alike and, as a threshold would, lets less of the faint ones through. For
a small group that is three products of matrices and a small system, which run fast whatever the rank.
"""

from typing import NamedTuple

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.blocks import BLOCK, block_transpose
from vdenoise.kernels.compiler import helper, inlined
from vdenoise.kernels.memory import aligned, flat
from vdenoise.kernels.vector import load, splat, store

ROWS_AT_ONCE = 6  # Their sums fill the registers of AVX2.
FEW_ROWS = 4
ROUNDING = np.float32(1e-6)  # Of the model's whole variance. A smaller ridge would be lost in float32.


class WienerScratch(NamedTuple):
    """The scratch space of `wiener`, which factorises GG' + r = LDL'. All arrays but the first two are square."""

    columns: Floats  # The model, transposed.
    shares: Floats  # 1 / D.
    gram: Floats  # GG', and then DL' above its diagonal.
    lower: Floats  # L, below its diagonal.
    weights: Floats  # Of the model's rows, for each filtered row.
    once: Floats  # The same, transposed.
    twice: Floats  # What the second filtering takes from them.


def wiener_scratch(rows: int, width: int) -> WienerScratch:
    """Allocate for `rows` rows. The arrays that `wiener` takes need BLOCK more rows, with finite values."""
    size = -(-rows // LANES) * LANES
    return WienerScratch(aligned(width, size), aligned(size), *(aligned(size + ROWS_AT_ONCE, size) for _ in range(5)))


@helper
def multiply(left: Floats, rows: int, inner: int, right: Floats, columns: int, out: Floats) -> None:
    """Set `out[:rows, :columns] = left[:rows, :inner] @ right[:inner, :columns]`, rounded up to whole blocks."""
    factors, pitch, stride, to = flat(left), np.uint64(left.shape[1]), right.shape[1], out.shape[1]
    for top in range(0, rows, ROWS_AT_ONCE):
        for x in range(0, columns, LANES):
            a = b = c = d = e = f = splat(0.0)
            for k in range(inner):
                line, at = load(right, k * stride + x), np.uint64(top) * pitch + np.uint64(k)
                a, b = a + line * factors[at], b + line * factors[at + pitch]
                at += pitch + pitch
                c, d = c + line * factors[at], d + line * factors[at + pitch]
                at += pitch + pitch
                e, f = e + line * factors[at], f + line * factors[at + pitch]
            for row, sums in enumerate((a, b, c, d, e, f)):
                store(out, (top + row) * to + x, sums)


@helper
def _transpose(source: Floats, rows: int, columns: int, out: Floats) -> None:
    for top in range(0, rows, BLOCK):
        for left in range(0, columns, BLOCK):
            pitch, to = source.shape[1], out.shape[1]
            block_transpose(source, top * pitch + left, pitch, out, left * to + top, to)


@inlined
def _reduce(rows: Floats, k: int, start: int, stop: int, factors: Floats, first: int, end: int) -> None:
    """Subtract `factors[k, start:stop] @ rows[start:stop]` from `rows[k]`, in the vectors from `first` to `end`."""
    width, weights = rows.shape[1], flat(factors)
    for x in range(first // LANES * LANES, end, LANES):
        a, b, c, d = load(rows, k * width + x), splat(0.0), splat(0.0), splat(0.0)
        whole = stop - (stop - start) % 4
        for row in range(start, whole, 4):
            at, of = row * width + x, np.uint64(k * width + row)
            a, b = a - load(rows, at) * weights[of], b - load(rows, at + width) * weights[of + np.uint64(1)]
            c -= load(rows, at + 2 * width) * weights[of + np.uint64(2)]
            d -= load(rows, at + 3 * width) * weights[of + np.uint64(3)]
        for row in range(whole, stop):
            a -= load(rows, row * width + x) * weights[np.uint64(k * width + row)]
        store(rows, k * width + x, (a + b) + (c + d))


@helper
def _factorise(work: WienerScratch, size: int, ridge: float) -> float:
    """Factorise the system as LDL', and return about how many components have more variance than the ridge."""
    rank = np.float32(0)
    for k in range(size):
        for earlier in range(np.uint64(k)):
            work.lower[np.uint64(k), earlier] = work.gram[earlier, np.uint64(k)] * work.shares[earlier]
        _reduce(work.gram, k, 0, k, work.lower, k, size)
        work.shares[k] = np.float32(1) / (max(work.gram[k, k], np.float32(0)) + ridge)
        rank += (np.float32(1) - ridge * work.shares[k]) ** 2
    return rank  # type: ignore[return-value]


@helper
def _solve(work: WienerScratch, rows: Floats, count: int, size: int) -> None:
    """Solve the factorised system in place, for each of the first `count` columns of `rows`."""
    width = rows.shape[1]
    for k in range(size):
        _reduce(rows, k, 0, k, work.lower, 0, count)
    for k in range(size - 1, -1, -1):
        _reduce(rows, k, k + 1, size, work.gram, 0, count)
        for at in range(k * width, k * width + count, LANES):
            store(rows, at, load(rows, at) * work.shares[k])


@helper
def wiener(rows: Floats, count: int, model: Floats, beta: float, work: WienerScratch, out: Floats) -> float:
    """Filter `rows[:count]` by the covariance of `model[:count]`, and return roughly how many components pass.

    Both must be centred, and `beta` is the noise's variance. The model's last few rows are left out if they would take
    one more vector.
    """
    size = count - count % LANES if count > LANES and count % LANES <= FEW_ROWS else count
    width, whole = rows.shape[1], np.float32(0)
    _transpose(model, size, width, work.columns)
    multiply(model, size, width, work.columns, size, work.gram)
    multiply(rows, count, width, work.columns, size, work.weights)
    for k in range(size):
        whole += work.gram[k, k]
    ridge = beta * np.float32(size / 2) + ROUNDING * whole
    rank = _factorise(work, size, ridge)
    for solved in (work.once, work.twice):
        _transpose(work.weights, count, size, solved)
    _solve(work, work.twice, count, size)
    for at in range(0, size * work.once.shape[1], LANES):
        store(work.once, at, load(work.once, at) - load(work.twice, at) * ridge)
    _solve(work, work.once, count, size)
    _transpose(work.once, size, count, work.weights)
    multiply(work.weights, count, size, model, width, out)
    return rank
