"""The falling exponential of a vector, which bilateral weights spend most of their time in."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from vdenoise.kernels.vector import I32

# exp(-20) is nothing beside a weight of 1, yet its square is far from the slow subnormal floats.
_LARGEST = 20.0
_ROUNDER = 1.5 * 2**23  # Adding it leaves the nearest integer in a float's lowest bits.
_POWER_OF_TWO = (0.0095828, 0.0559067, 0.2402410, 0.6931242, 1.0)  # On -0.5..0.5, to 4e-6; exact at 0.


@intrinsic
def decay(_: Any, vector: Any) -> Any:
    """Return exp(-x) for x from 0 to infinity. The result is never quite zero, and NaN counts as infinity."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floats, integers = vector.llvm, ir.VectorType(I32, vector.lanes)

        def constant(value: float) -> Any:
            return ir.Constant(floats, [float(np.float32(value))] * vector.lanes)

        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=("contract",)), c, flags=("contract",))

        largest, to_base_two = constant(_LARGEST), constant(-np.log2(np.e))
        x = builder.select(builder.fcmp_ordered("<", args[0], largest), args[0], largest)
        rounded = multiply_add(x, to_base_two, constant(_ROUNDER))
        # Numba gives an instruction without flags all the fast-math ones, and LLVM would then cancel the rounding.
        whole = builder.fsub(constant(_ROUNDER), rounded, flags=("contract",))
        fraction = multiply_add(x, to_base_two, whole)
        power = constant(_POWER_OF_TWO[0])
        for coefficient in _POWER_OF_TWO[1:]:
            power = multiply_add(power, fraction, constant(coefficient))
        exponent = builder.shl(builder.bitcast(rounded, integers), ir.Constant(integers, [23] * vector.lanes))
        return builder.bitcast(builder.add(builder.bitcast(power, integers), exponent), floats)

    return vector(vector), generate
