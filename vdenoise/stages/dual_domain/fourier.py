"""The Fourier transform of a real 64x64 patch, without the usual step that untangles a real transform.

The patch's lower half is read as the imaginary part of its upper half. A twisted 32-point transform down the columns
then gives the vertical frequencies 2m - 1/2, which with their conjugates make a full set, half a step off the usual
grid. Coefficients stay transposed and in digit-reversed order; `frequencies` says which is which.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from vdenoise.frames import Floats
from vdenoise.kernels import LANES
from vdenoise.kernels.blocks import BLOCK, block_transpose
from vdenoise.kernels.compiler import helper
from vdenoise.kernels.vector import FUSED, broadcast, pointer

SIDE = 64
HALF = SIDE // 2
AREA = SIDE * SIDE
IMAGINARY = AREA // 2  # From a real part to its imaginary part.
ROUND_TRIP_GAIN = HALF * SIDE

_FLOATS = ir.VectorType(ir.FloatType(), LANES)


def frequencies() -> tuple[np.ndarray, np.ndarray]:
    """Return the horizontal frequency of a spectrum's 64 rows and the vertical one of its 32 columns, in radians."""
    horizontal = np.arange(SIDE).reshape(8, 8).T.ravel()
    vertical = 2 * np.arange(HALF).reshape(4, 8).T.ravel() - 0.5
    return 2 * np.pi * horizontal / SIDE, 2 * np.pi * vertical / SIDE


def _twiddles(turns: np.ndarray) -> Floats:
    return np.exp(-2j * np.pi * turns).astype(np.complex64).view(np.float32).ravel()


_TWIST = _twiddles(-0.25 * np.arange(8) / 8)
_DOWN = _twiddles(np.outer(np.arange(8) - 0.25, np.arange(4)) / HALF)
_ACROSS = _twiddles(np.outer(np.arange(8), np.arange(8)) / SIDE)


class _Complex(NamedTuple):
    """A complex number as two LLVM vectors, with the arithmetic that a butterfly needs."""

    builder: Any
    real: Any
    imaginary: Any

    def plus(self, other: "_Complex") -> "_Complex":
        return self._paired("fadd", other.real, "fadd", other.imaginary)

    def minus(self, other: "_Complex") -> "_Complex":
        return self._paired("fsub", other.real, "fsub", other.imaginary)

    def times(self, real: Any, imaginary: Any) -> "_Complex":
        crossed = self._paired("fmul", imaginary, "fmul", imaginary)
        return self._paired("fmul", real, "fmul", real)._paired("fsub", crossed.imaginary, "fadd", crossed.real)

    def turned(self, eighths: int) -> "_Complex":
        """Return this times exp(2 pi i eighths / 8)."""
        if eighths % 8 == 0:
            return self
        if eighths % 2 == 0:
            return _Complex(self.builder, self.builder.fneg(self.imaginary), self.real).turned(eighths - 2)
        scale = ir.Constant(_FLOATS, [float(np.float32(0.5**0.5))] * LANES)
        return self.plus(self.turned(2))._paired("fmul", scale, "fmul", scale).turned(eighths - 1)

    def _paired(self, first: str, a: Any, second: str, b: Any) -> "_Complex":
        real = getattr(self.builder, first)(self.real, a, flags=FUSED)
        return _Complex(self.builder, real, getattr(self.builder, second)(self.imaginary, b, flags=FUSED))


def _small_dft(values: list[_Complex], sign: int) -> list[_Complex]:
    if len(values) == 1:
        return values
    even, odd = _small_dft(values[::2], sign), _small_dft(values[1::2], sign)
    pairs = [(a, b.turned(sign * 8 * i // len(values))) for i, (a, b) in enumerate(zip(even, odd, strict=True))]
    return [a.plus(b) for a, b in pairs] + [a.minus(b) for a, b in pairs]


def _butterfly(radix: int, inverse: bool) -> Any:
    """Return an intrinsic that applies twiddles (or None) and a DFT to `radix` vectors in place, or undoes both."""

    def apply(_: Any, data: Any, offset: Any, stride: Any, twiddles: Any, row: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            def place(index: int, part: int) -> Any:
                at = builder.add(builder.add(args[1], builder.mul(args[2], args[2].type(index))), args[1].type(part))
                return pointer(context, builder, data, args[0], at, _FLOATS)

            def twiddled(index: int, value: _Complex) -> _Complex:
                if index == 0 or twiddles == types.none:
                    return value
                table = context.make_array(twiddles)(context, builder, args[3]).data
                table = builder.gep(table, [builder.mul(args[4], args[4].type(2 * radix))])
                real, imaginary = (builder.load(builder.gep(table, [args[4].type(2 * index + i)])) for i in (0, 1))
                imaginary = builder.fneg(imaginary) if inverse else imaginary
                return value.times(broadcast(builder, real, LANES), broadcast(builder, imaginary, LANES))

            places = [(place(index, 0), place(index, IMAGINARY)) for index in range(radix)]
            values = [_Complex(builder, builder.load(a, align=4), builder.load(b, align=4)) for a, b in places]
            if inverse:
                values = [twiddled(*each) for each in enumerate(_small_dft(values, 1))]
            else:
                values = _small_dft([twiddled(*each) for each in enumerate(values)], -1)
            for value, (real, imaginary) in zip(values, places, strict=True):
                builder.store(value.real, real, align=4)
                builder.store(value.imaginary, imaginary, align=4)
            return context.get_dummy_value()

        return types.none(data, types.intp, types.intp, twiddles, types.intp), generate

    return intrinsic(apply)


_forward4, _forward8 = _butterfly(4, inverse=False), _butterfly(8, inverse=False)
_inverse4, _inverse8 = _butterfly(4, inverse=True), _butterfly(8, inverse=True)


@helper
def forward(patch: Floats, spectrum: Floats) -> None:
    """Transform a patch into `spectrum`. Both hold AREA floats, and the patch is destroyed."""
    for lane in range(0, SIDE, LANES):
        for row in range(4):
            _forward8(patch, row * SIDE + lane, 4 * SIDE, _TWIST, 0)
        for row in range(8):
            _forward4(patch, 4 * row * SIDE + lane, SIDE, _DOWN, row)
    for row in range(0, SIDE, BLOCK):
        for column in range(0, SIDE, BLOCK):
            to = row // HALF * IMAGINARY + column * HALF + row % HALF
            block_transpose(patch, row * SIDE + column, SIDE, spectrum, to, HALF)
    for lane in range(0, HALF, LANES):
        for row in range(8):
            _forward8(spectrum, row * HALF + lane, 8 * HALF, None, 0)
        for row in range(8):
            _forward8(spectrum, 8 * row * HALF + lane, HALF, _ACROSS, row)


@helper
def inverse(spectrum: Floats, patch: Floats) -> None:
    """Transform a spectrum back, into ROUND_TRIP_GAIN times the patch. The spectrum is destroyed."""
    for lane in range(0, HALF, LANES):
        for row in range(8):
            _inverse8(spectrum, 8 * row * HALF + lane, HALF, _ACROSS, row)
        for row in range(8):
            _inverse8(spectrum, row * HALF + lane, 8 * HALF, None, 0)
    for row in range(0, SIDE, BLOCK):
        for column in range(0, SIDE, BLOCK):
            at = row // HALF * IMAGINARY + column * HALF + row % HALF
            block_transpose(spectrum, at, HALF, patch, row * SIDE + column, SIDE)
    for lane in range(0, SIDE, LANES):
        for row in range(8):
            _inverse4(patch, 4 * row * SIDE + lane, SIDE, _DOWN, row)
        for row in range(4):
            _inverse8(patch, row * SIDE + lane, 4 * SIDE, _TWIST, 0)
