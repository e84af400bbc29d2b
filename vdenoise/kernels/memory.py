"""Memory for kernels: aligned scratch space, and lists of planes that need no stacking."""

from collections.abc import Sequence
from itertools import accumulate
from math import prod
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic
from numpy.typing import DTypeLike, NDArray

from vdenoise.frames import Floats
from vdenoise.kernels.vector import I32, call_llvm

CACHE_LINE = 64


def aligned(*shape: int, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Return zeros that start on a cache line, since a vector that straddles two lines costs double."""
    size = prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % CACHE_LINE)


def aligned_together(shapes: Sequence[tuple[int, ...]]) -> list[Floats]:
    """Return several aligned arrays from one allocation, since NumPy drops and retakes the GIL for each."""
    starts = [0, *accumulate(-(-4 * prod(shape) // CACHE_LINE) * CACHE_LINE for shape in shapes)]
    whole = aligned(starts.pop(), dtype=np.uint8)
    return [np.ndarray(shape, np.float32, whole, start) for shape, start in zip(shapes, starts, strict=True)]


class PlaneAddresses(NamedTuple):
    """Float32 planes of one size, by address. Whoever makes it keeps the planes alive while a kernel runs."""

    addresses: NDArray[np.intp]
    rows: int
    columns: int


def by_address(planes: Sequence[Floats], *, ragged: bool = False) -> PlaneAddresses:
    """Return the addresses of planes of one size. If `ragged`, some may have fewer rows than the tallest."""
    shape = max([plane.shape for plane in planes], default=(0, 0))
    if len({plane.shape[ragged:] for plane in planes}) > 1:
        raise TypeError("kernels take planes of one size")
    return PlaneAddresses(np.array(list(map(address_of, planes)), np.intp), shape[0], prod(shape[1:]))


def address_of(plane: Floats) -> int:
    if plane.dtype.char != "f" or not plane.flags.c_contiguous:
        raise TypeError("kernels take C-contiguous float32 planes")
    return plane.ctypes.data


@intrinsic
def plane_at(_: Any, planes: Any, index: Any) -> Any:
    """Return one plane of a `PlaneAddresses` as a 2D array."""
    plane_type = types.float32[:, ::1]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        table, rows, columns = cgutils.unpack_tuple(builder, args[0])
        addresses = context.make_array(planes[0])(context, builder, table)
        entry = cgutils.get_item_pointer(
            context, builder, planes[0], addresses, [args[1]], boundscheck=bool(config.BOUNDSCHECK)
        )
        plane, size = context.make_array(plane_type)(context, builder), rows.type(4)
        data = builder.inttoptr(builder.load(entry), plane.data.type)
        strides = [builder.mul(columns, size), size]
        context.populate_array(plane, data=data, shape=[rows, columns], strides=strides, itemsize=size, meminfo=None)
        return plane._getvalue()

    return plane_type(planes, types.intp), generate


@intrinsic
def flat(_: Any, array: Any) -> Any:
    """Return a 1D view of a contiguous array. `reshape` would call into Numba's runtime each time."""
    flat_type = array.copy(ndim=1)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = context.make_array(array)(context, builder, args[0])
        line = context.make_array(flat_type)(context, builder)
        size = whole.itemsize
        context.populate_array(line, data=whole.data, shape=[whole.nitems], strides=[size], itemsize=size, meminfo=None)
        return line._getvalue()

    return flat_type(array), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line at a flat offset. It may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        at = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        call_llvm(
            builder, "llvm.prefetch.p0", ir.VoidType(), builder.bitcast(at, cgutils.voidptr_t), I32(0), I32(3), I32(1)
        )
        return context.get_dummy_value()

    return types.none(array, types.intp), generate
