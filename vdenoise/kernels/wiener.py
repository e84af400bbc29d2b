"""Wiener-filtering some rows by the covariance of others, without finding its components.

With the model's rows G and a ridge r, the filter is G'(GG' + r)^-1 G (Woodbury). For a small group that is three
products of matrices and one small system, which run near the processor's peak whatever the rank.
"""

from typing import NamedTuple

import numpy as np

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.blocks import BLOCK, block_transpose
from vdenoise.kernels.compiler import helper
from vdenoise.kernels.memory import aligned, flat
from vdenoise.kernels.vector import lane_numbers, load, select, splat, store

ROWS_AT_ONCE = 6  # Their sums fill the registers of AVX2.
FEW_ROWS = 4
ROUNDING = np.float32(1e-6)  # Of the model's whole variance. A smaller ridge would be lost in float32.


class System(NamedTuple):
    columns: Floats  # The model, transposed.
    gram: Floats  # GG' + r, and then its factors.
    upper: Floats
    weights: Floats  # Of the model's rows, for each filtered row.


def system(rows: int, width: int) -> System:
    """Room for `rows` rows. Those that `wiener` takes need BLOCK more after them, with finite values."""
    size = -(-rows // LANES) * LANES
    return System(aligned(width, size), *(aligned(size + ROWS_AT_ONCE, size) for _ in range(3)))


@helper
def multiply(left: Floats, rows: int, inner: int, right: Floats, columns: int, out: Floats) -> None:
    """`out[:rows, :columns] = left[:rows, :inner] @ right[:inner, :columns]`, up to whole blocks."""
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
def _eliminate(rows: Floats, first: int, stop: int, k: int, factors: Floats, start: int, end: int) -> None:
    """From each row, take its element k times row k of `factors`, which is zero outside `start` to `end`."""
    width, values = rows.shape[1], flat(rows)
    for x in range(start // LANES * LANES, end, LANES):
        line = load(factors, k * width + x)
        for at in range(first * width, stop * width, width):
            store(rows, at + x, load(rows, at + x) - line * values[np.uint64(at + k)])


@helper
def _factorise(work: System, size: int, ridge: float) -> float:
    """GG' + r as U'DU, with U - 1 in `upper`, its transpose in `gram` and 1/D after it. Returns about the rank."""
    gram, upper, width, rank = work.gram, work.upper, work.gram.shape[1], np.float32(0)
    for k in range(size):
        share = np.float32(1) / (max(gram[k, k], np.float32(0)) + ridge)
        for x in range(0, size, LANES):
            scaled = select(lane_numbers() + x < size, load(gram, k * width + x) * share, 0.0)
            store(upper, k * width + x, select(lane_numbers() + x > k, scaled, 0.0))
        _eliminate(gram, k + 1, size, k, upper, k + 1, size)
        gram[width, k] = share
        rank += (np.float32(1) - ridge * share) ** 2
    for top in range(0, size, BLOCK):
        for left in range(0, -(-size // LANES) * LANES, BLOCK):
            block_transpose(upper, left * width + top, width, gram, top * width + left, width)
    return rank


@helper
def _solve(work: System, count: int, size: int) -> None:
    weights, width = work.weights, work.gram.shape[1]
    for k in range(size - 1):
        _eliminate(weights, 0, count, k, work.upper, k + 1, size)
    for at in range(0, count * width, width):
        for x in range(0, size, LANES):
            store(weights, at + x, load(weights, at + x) * load(work.gram, width * width + x))
    for k in range(size - 1, 0, -1):
        _eliminate(weights, 0, count, k, work.gram, 0, k)


@helper
def wiener(rows: Floats, count: int, model: Floats, beta: float, work: System, out: Floats) -> float:
    """Filter `rows[:count]` by the covariance of `model[:count]`, for noise of variance `beta`. Both are centred.

    The model does without its last few rows if they would take one more vector.
    Returns roughly how many components pass.
    """
    size = count - count % LANES if count > LANES and count % LANES <= FEW_ROWS else count
    width, pitch, whole = rows.shape[1], work.columns.shape[1], np.float32(0)
    for top in range(0, size, BLOCK):
        for left in range(0, width, BLOCK):
            block_transpose(model, top * width + left, width, work.columns, left * pitch + top, pitch)
    multiply(model, size, width, work.columns, size, work.gram)
    multiply(rows, count, width, work.columns, size, work.weights)
    for k in range(size):
        whole += work.gram[k, k]
    rank = _factorise(work, size, beta * np.float32(size) + ROUNDING * whole)
    _solve(work, count, size)
    multiply(work.weights, count, size, model, width, out)
    return rank
