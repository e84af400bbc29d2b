"""Explicit vectors for Numba kernels, lowered to LLVM vectors, which LLVM splits on narrower hardware.

Vectors hold float32 or int32. They take + - * / and comparisons, with each other or with a scalar. Offsets are flat
positions in a C-contiguous array, checked only when Numba's bounds checks are on.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from vdenoise.kernels import LANES

Vector: TypeAlias = Any  # What a kernel's annotations call a VectorType value.

FUSED = ("contract",)  # Flags that let a product and a sum become one instruction.
I32 = ir.IntType(32)
_ELEMENTS = {types.float32: ir.FloatType(), types.int32: I32, types.boolean: ir.IntType(1)}


class VectorType(types.Type):
    """The Numba type of a vector."""

    def __init__(self, element: Any, lanes: int) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(f"{element}x{lanes}")

    @property
    def llvm(self) -> ir.VectorType:
        return ir.VectorType(_ELEMENTS[self.element], self.lanes)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, vector.llvm)


def shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """Emit a vector of the given lanes of two vectors, counted through the first and then the second."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(I32, len(lanes)), lanes))


def broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined), scalar, I32(0))
    return shuffle(builder, first, first, [0] * lanes)


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def pointer(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, vector: Any, span: Any = None) -> Any:
    """Emit a pointer to the vector at `offset`, of which `span` elements (by default all) will be touched."""
    fields = context.make_array(array_type)(context, builder, array)
    if config.BOUNDSCHECK:
        end = builder.add(offset, offset.type(vector.count) if span is None else span)
        before, after = builder.icmp_signed("<", offset, offset.type(0)), builder.icmp_signed(">", end, fields.nitems)
        with builder.if_then(builder.or_(before, after), likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("vector is out of bounds",))
    return builder.bitcast(builder.gep(fields.data, [offset]), vector.as_pointer())


def _suffix(vector: ir.VectorType) -> str:
    return f"v{vector.count}{'i32' if vector.element == I32 else 'f32'}"


def _is_contiguous(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype in _ELEMENTS


def _as_vector(context: Any, builder: Any, value: Any, value_type: Any, vector: VectorType) -> Any:
    if isinstance(value_type, VectorType):
        return value
    return broadcast(builder, context.cast(builder, value, value_type, vector.element), vector.lanes)


def _common(*operands: Any) -> VectorType | None:
    """Return the one vector type among operands that are otherwise scalars, or None."""
    vectors = {operand for operand in operands if not isinstance(operand, types.Number)}
    only = vectors.pop() if len(vectors) == 1 else None
    return only if isinstance(only, VectorType) else None


def _loader(lanes: int) -> Any:
    def load(_: Any, array: Any, offset: Any) -> Any:
        if not _is_contiguous(array):
            return None
        vector = VectorType(array.dtype, lanes)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(pointer(context, builder, array, args[0], args[1], vector.llvm), align=4)

        return vector(array, types.intp), generate

    return intrinsic(load)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return a vector with the same value in every lane."""
    element = types.int32 if isinstance(value, types.Integer) else types.float32
    return VectorType(element, LANES)(element), lambda _, builder, __, args: broadcast(builder, args[0], LANES)


load, load8 = _loader(LANES), _loader(8)


@intrinsic
def load_first(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """Load `count` elements, and fill the other lanes with zeros. Memory past the elements is not touched."""
    if not _is_contiguous(array):
        return None
    vector = VectorType(array.dtype, LANES)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        at = pointer(context, builder, array, args[0], args[1], vector.llvm, args[2])
        lanes = ir.Constant(ir.VectorType(I32, LANES), list(range(LANES)))
        wanted = builder.icmp_signed("<", lanes, broadcast(builder, builder.trunc(args[2], I32), LANES))
        name = f"llvm.masked.load.{_suffix(vector.llvm)}.p0"
        return call_llvm(builder, name, vector.llvm, at, I32(4), wanted, vector.llvm(None))

    return vector(array, types.intp, types.intp), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    if not (_is_contiguous(array) and isinstance(value, VectorType) and value.element == array.dtype):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], pointer(context, builder, array, args[0], args[1], value.llvm), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), generate


@intrinsic
def lane_numbers(_: Any) -> Any:
    """Return the vector 0, 1, ... LANES - 1."""
    vector = VectorType(types.int32, LANES)
    return vector(), lambda *_: ir.Constant(vector.llvm, list(range(LANES)))


@intrinsic
def floats(_: Any, integers: Any) -> Any:
    """Convert a vector of integers to floats."""
    vector = VectorType(types.float32, integers.lanes)
    return vector(integers), lambda _, builder, __, args: builder.sitofp(args[0], vector.llvm)


@intrinsic
def select(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen` in the lanes where a comparison held, and `otherwise` in the rest. Two scalars give floats."""
    vector = _common(chosen, otherwise) or VectorType(types.float32, mask.lanes)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, second = (_as_vector(context, builder, args[i], signature.args[i], vector) for i in (1, 2))
        return builder.select(args[0], first, second)

    return vector(mask, chosen, otherwise), generate


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """Return a comparison's result as an integer, with lane 0 in the lowest bit."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), generate


def _reduction(combine: Callable[..., Any]) -> Any:
    """Return an intrinsic that combines all lanes into a scalar, half a vector at a time."""

    def reduce(_: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value = args[0]
            while (half := value.type.count // 2) > 0:
                low, high = (shuffle(builder, value, value, list(range(at, at + half))) for at in (0, half))
                value = combine(builder, low, high)
            return builder.extract_element(value, I32(0))

        return vector.element(vector), generate

    return intrinsic(reduce)


def _arithmetic(name: str, builder: Any, a: Any, b: Any) -> Any:
    return getattr(builder, name)(a, b) if a.type.element == I32 else getattr(builder, f"f{name}")(a, b, flags=FUSED)


def _compare(relation: str, builder: Any, a: Any, b: Any) -> Any:
    return (builder.icmp_signed if a.type.element == I32 else builder.fcmp_ordered)(relation, a, b)


def _extreme(relation: str, builder: Any, a: Any, b: Any) -> Any:
    return builder.select(_compare(relation, builder, a, b), a, b)


total = _reduction(partial(_arithmetic, "add"))
lowest = _reduction(partial(_extreme, "<"))
highest = _reduction(partial(_extreme, ">"))


def _define(function: Any, emit: Callable[..., Any], *, gives_mask: bool = False) -> None:
    """Teach a binary Python function about vectors. Lowering it directly compiles much faster than an overload."""

    @type_callable(function)
    def infer(_: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            vector = _common(a, b)
            return VectorType(types.boolean, vector.lanes) if vector and gives_mask else vector

        return result

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _common(*signature.args)
        assert vector is not None
        a, b = (_as_vector(context, builder, args[i], signature.args[i], vector) for i in (0, 1))
        return emit(builder, a, b)

    for operands in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(function, *operands)(generate)


def minimum(a: Vector, b: Vector) -> Vector:
    """Return the smaller of each pair of lanes. Only kernels can call it."""
    raise NotImplementedError


def maximum(a: Vector, b: Vector) -> Vector:
    """Return the larger of each pair of lanes. Only kernels can call it."""
    raise NotImplementedError


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), partial(_arithmetic, _name))
    _define(getattr(operator, f"i{_name}"), partial(_arithmetic, _name))
_define(operator.truediv, partial(_arithmetic, "div"))
_define(operator.and_, partial(_arithmetic, "and_"))
_define(minimum, partial(_extreme, "<"))
_define(maximum, partial(_extreme, ">"))
for _operator, _relation in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"), (operator.ge, ">=")):
    _define(_operator, partial(_compare, _relation), gives_mask=True)


def _lanewise(name: str) -> Any:
    def apply(_: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return call_llvm(builder, f"llvm.{name}.{_suffix(vector.llvm)}", vector.llvm, args[0])

        return vector(vector), generate

    return intrinsic(apply)


sqrt, magnitude, floor = _lanewise("sqrt"), _lanewise("fabs"), _lanewise("floor")
