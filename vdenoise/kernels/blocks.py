"""The DCT, its inverse and the transpose of an 8x8 block, emitted as straight-line code on eight registers.

Each operation takes (array, offset, stride) of its source, and then the same of its result.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from vdenoise.kernels.dct import dct_basis
from vdenoise.kernels.vector import FUSED, pointer, shuffle

BLOCK = 8
AREA = BLOCK * BLOCK
_ROW = ir.VectorType(ir.FloatType(), BLOCK)


def _weighted_sum(builder: Any, weights: Any, rows: Sequence[Any]) -> Any:
    result = None
    for weight, row in zip(weights, rows, strict=True):
        factor = ir.Constant(_ROW, [float(weight)] * BLOCK)
        product = builder.fmul(row, factor, flags=FUSED)
        result = product if result is None else builder.fadd(result, product, flags=FUSED)
    return result


def _forward(builder: Any, basis: np.ndarray, rows: list[Any]) -> list[Any]:
    """Emit `basis @ rows`. Even basis functions are symmetric and odd ones antisymmetric, which halves the work."""
    half = len(rows) // 2
    if half == 0:
        return [_weighted_sum(builder, basis[0], rows)]
    pairs = list(zip(rows[:half], reversed(rows), strict=False))
    differences = [builder.fsub(a, b, flags=FUSED) for a, b in pairs]
    even = _forward(builder, basis[::2, :half], [builder.fadd(a, b, flags=FUSED) for a, b in pairs])
    odd = [_weighted_sum(builder, function, differences) for function in basis[1::2, :half]]
    return [row for pair in zip(even, odd, strict=True) for row in pair]


def _inverse(builder: Any, basis: np.ndarray, rows: list[Any]) -> list[Any]:
    """Emit `basis.T @ rows`."""
    half = len(rows) // 2
    if half == 0:
        return [_weighted_sum(builder, basis[0], rows)]
    even = _inverse(builder, basis[::2, :half], rows[::2])
    odd = [_weighted_sum(builder, weights, rows[1::2]) for weights in basis[1::2, :half].T]
    pairs = list(zip(even, odd, strict=True))
    first = [builder.fadd(a, b, flags=FUSED) for a, b in pairs]
    return first + [builder.fsub(a, b, flags=FUSED) for a, b in reversed(pairs)]


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    def exchange(rows: list[Any], pairs: list[tuple[int, int]], low: list[int], shift: int) -> list[Any]:
        return [shuffle(builder, rows[a], rows[b], [i + s for i in low]) for a, b in pairs for s in (0, shift)]

    rows = exchange(rows, [(0, 1), (2, 3), (4, 5), (6, 7)], [0, 8, 1, 9, 4, 12, 5, 13], 2)
    rows = exchange(rows, [(0, 2), (1, 3), (4, 6), (5, 7)], [0, 1, 8, 9, 4, 5, 12, 13], 2)
    rows = exchange(rows, [(0, 4), (1, 5), (2, 6), (3, 7)], [0, 1, 2, 3, 8, 9, 10, 11], 4)
    return rows[::2] + rows[1::2]


def _row_pointers(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, stride: Any) -> list[Any]:
    offsets = [builder.add(offset, builder.mul(stride, stride.type(row))) for row in range(BLOCK)]
    return [pointer(context, builder, array_type, array, at, _ROW) for at in offsets]


def _block_operation(operation: Callable[[Any, list[Any]], list[Any]]) -> Any:
    """Return an intrinsic that loads a block's rows, applies `operation` to them, and stores them."""

    def apply(_: Any, source: Any, offset: Any, stride: Any, out: Any, out_offset: Any, out_stride: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            rows = [builder.load(at, align=4) for at in _row_pointers(context, builder, source, *args[:3])]
            for row, at in zip(operation(builder, rows), _row_pointers(context, builder, out, *args[3:]), strict=True):
                builder.store(row, at, align=4)
            return context.get_dummy_value()

        return types.none(source, types.intp, types.intp, out, types.intp, types.intp), generate

    return intrinsic(apply)


def _separable(transform: Callable[..., list[Any]], builder: Any, rows: list[Any]) -> list[Any]:
    return transform(builder, dct_basis(BLOCK), _transposed(builder, transform(builder, dct_basis(BLOCK), rows)))


block_transpose = _block_operation(_transposed)
# Coefficients are stored transposed, [horizontal, vertical], which saves a transpose each way.
block_dct = _block_operation(partial(_separable, _forward))
block_inverse_dct = _block_operation(partial(_separable, _inverse))
