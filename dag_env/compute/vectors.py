"""Vectors of 16 float32 numbers, for kernels whose loops are too short for LLVM to vectorize.

In a kernel, `+`, `-`, `*` and `/` work on vectors, and on a vector and a number. Every operation
is exact in the sense of IEEE 754, and sums have a fixed order, so the bits are the same on every
processor. Each function's Python body says what it does, and runs if compilation is disabled.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from dag_env.compute.jit import kernel, lane_zeros

SIZE = 16
Singles: TypeAlias = NDArray[np.float32]
Vector: TypeAlias = Any
Function = TypeVar("Function", bound=Callable[..., Any])

_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), SIZE), ir.VectorType(ir.IntType(32), SIZE)
_ROUNDER = 1.5 * 2.0**23  # adding it rounds to an integer, and leaves that in the low bits
_EXP2_SERIES = tuple(math.log(2) ** power / math.factorial(power) for power in range(6, -1, -1))
_LOG2_E = math.log2(math.e)


def padded(count: int) -> int:
    """Round a length up to whole vectors."""
    return -(-count // SIZE) * SIZE


def aligned_zeros(*shape: int) -> Singles:
    """Return float32 zeros that are aligned for vectors. The last axis must be `padded`."""
    return lane_zeros(1, math.prod(shape) // 2).view(np.float32).reshape(shape)


class _VectorType(types.Type):
    pass


_VECTOR = _VectorType("Vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _lowered(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Adapt `emit(builder, *values)` to Numba. It gets a vector in place of each float.

    If the first two arguments are an array and an index, it gets their address instead.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        typed, values = list(zip(signature.args, arguments, strict=True)), []
        if isinstance(signature.args[0], types.Array):
            (kind, array), (_, index), *typed = typed
            start = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
            values.append(builder.bitcast(start, _FLOATS.as_pointer()))
        for kind, value in typed:
            if kind != _VECTOR:
                number = context.cast(builder, value, kind, types.float32)
                first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
                value = builder.shuffle_vector(first, first, _INTEGERS(None))
            values.append(value)
        return emit(builder, *values)

    return lower


def _compiled_as(emit: Callable[..., Any], result: Any = _VECTOR) -> Callable[[Function], Function]:
    """Make a kernel's calls of the decorated function compile to the instructions of `emit`."""

    def register(function: Function) -> Function:
        type_callable(function)(lambda _: functools.wraps(function)(lambda *_: result))
        lower_builtin(function, types.VarArg(types.Any))(_lowered(emit))
        return function

    return register


def _add_operator(name: str, instruction: Callable[..., Any]) -> None:
    for function in (getattr(operator, name), getattr(operator, f"i{name}")):
        type_callable(function)(lambda _: lambda x, y: _VECTOR if _VECTOR in (x, y) else None)
        for kinds in ((_VECTOR, _VECTOR), (_VECTOR, types.Number), (types.Number, _VECTOR)):
            lower_builtin(function, *kinds)(_lowered(instruction))


_add_operator("add", ir.IRBuilder.fadd)
_add_operator("sub", ir.IRBuilder.fsub)
_add_operator("mul", ir.IRBuilder.fmul)
_add_operator("truediv", ir.IRBuilder.fdiv)


def _call(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(get_or_insert_function(builder.module, kind, name), [value])


def _emit_maximum(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


def _emit_is_positive(builder: Any, x: Any) -> Any:
    return builder.fcmp_ordered(">", x, _FLOATS(None))


def _emit_count(builder: Any, x: Any) -> Any:
    bits = builder.bitcast(_emit_is_positive(builder, x), ir.IntType(SIZE))
    return builder.ctpop(builder.zext(bits, ir.IntType(64)))


def _emit_fold(combine: Callable[..., Any], builder: Any, x: Any) -> Any:
    """Combine a vector's two halves, again and again, until one number is left."""
    while half := x.type.count // 2:
        order = ir.VectorType(ir.IntType(32), half)
        low, high = (order(list(range(start, start + half))) for start in (0, half))
        x = combine(builder, builder.shuffle_vector(x, x, low), builder.shuffle_vector(x, x, high))
    return builder.extract_element(x, ir.IntType(32)(0))


def _emit_power_of_two(builder: Any, x: Any) -> Any:
    exponent = builder.add(builder.bitcast(x, _INTEGERS), _INTEGERS(127))
    return builder.bitcast(builder.shl(exponent, _INTEGERS(23)), _FLOATS)


@_compiled_as(lambda builder, address: builder.load(address, align=4))
def load(array: Singles, start: int) -> Vector:
    """Read a vector from a contiguous array of one axis."""
    return array[start : start + SIZE].copy()


@_compiled_as(lambda builder, address, x: builder.store(x, address, align=4) and x)
def store(array: Singles, start: int, x: Vector) -> Vector:
    """Write a vector, or one number in all its places, to such an array."""
    array[start : start + SIZE] = x
    return x


@_compiled_as(lambda builder, x: x)
def filled(x: float) -> Vector:
    """Return a vector with one number in all its places."""
    return np.full(SIZE, x, np.float32)


@_compiled_as(lambda builder, x: _call(builder, f"llvm.sqrt.v{SIZE}f32", x))
def sqrt(x: Vector) -> Vector:
    """Return each square root."""
    return np.sqrt(x)


@_compiled_as(_emit_maximum)
def maximum(x: Vector, y: Vector) -> Vector:
    """Return the larger number in each place."""
    return np.maximum(x, y)


@_compiled_as(lambda builder, x, y: builder.select(_emit_is_positive(builder, x), y, _FLOATS(None)))
def where_positive(x: Vector, y: Vector) -> Vector:
    """Return `y` where `x` is positive, and 0 elsewhere."""
    return np.where(x > 0, y, np.float32(0))


@_compiled_as(_emit_count, types.int64)
def count_positive(x: Vector) -> int:
    """Count the positive numbers."""
    return int((x > 0).sum())


@_compiled_as(functools.partial(_emit_fold, ir.IRBuilder.fadd), types.float32)
def total(x: Vector) -> float:
    """Add up the numbers."""
    return x.sum()


@_compiled_as(functools.partial(_emit_fold, _emit_maximum), types.float32)
def largest(x: Vector) -> float:
    """Return the largest number."""
    return x.max()


@_compiled_as(_emit_power_of_two)
def _power_of_two(x: Vector) -> Vector:
    """Return 2 to the power of a whole number, to which `_ROUNDER` has been added."""
    return np.exp2(x - np.float32(_ROUNDER))


@kernel
def add_to(array: Singles, start: int, x: Vector) -> None:
    """Add a vector to a part of an array."""
    store(array, start, load(array, start) + x)


@kernel
def exp(x: Vector) -> Vector:
    """Return each exponential, for numbers from -80 to 80. The relative error is below 1e-5."""
    twos = x * _LOG2_E
    shifted = twos + _ROUNDER
    rest = twos - (shifted - _ROUNDER)
    value = filled(_EXP2_SERIES[0])
    for index in range(1, len(_EXP2_SERIES)):
        value = value * rest + _EXP2_SERIES[index]
    return value * _power_of_two(shifted)
