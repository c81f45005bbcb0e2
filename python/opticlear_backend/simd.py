"""Vectors of 32-bit floats for compiled code, with +, - and *.

The polish's loops are too short for the compiler to vectorize well. Written out like this, they also round
alike on every processor, so a result does not depend on the machine. Without the compiler, a vector is a
NumPy array.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 8

Vector = NDArray[Any]
Singles = NDArray[np.float32]  # a flat, contiguous array
Function = TypeVar("Function", bound=Callable[..., Any])

_MACHINE = ir.VectorType(ir.FloatType(), WIDTH)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("vector")


@register_model(_VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _MACHINE)


_VECTOR = _VectorType()


def _compiled_as(
    result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]
) -> Callable[[Function], Function]:
    """`emit` takes LLVM's builder and the arguments: a number as the type named, an array as its data."""

    def value(context: Any, builder: Any, given: Any, kind: Any, wanted: Any) -> Any:
        if wanted is types.Array:
            return context.make_array(kind)(context, builder, given).data
        return context.cast(builder, given, kind, wanted)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = zip(values, signature.args, arguments, strict=True)
        return emit(builder, *(value(context, builder, *part) for part in parts))

    def decorate(function: Function) -> Function:
        classes = [types.Number if isinstance(kind, types.Number) else kind for kind in arguments]

        def typed(*kinds: Any) -> Any:
            pairs = zip(kinds, classes, strict=True)
            return (
                result if all(a is b or isinstance(b, type) and isinstance(a, b) for a, b in pairs) else None
            )

        typers = lambda a: typed(a), lambda a, b: typed(a, b), lambda a, b, c, d: typed(a, b, c, d)
        type_callable(function)(lambda _: typers[len(arguments) // 2])
        lower_builtin(function, *classes)(lower)
        return function

    return decorate


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), WIDTH)(order))


def _splat(builder: Any, number: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_MACHINE(None), number, ir.IntType(32)(0)), [0] * WIDTH)


def _load(builder: Any, data: Any, start: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(data, [start]), _MACHINE.as_pointer()), align=4)


def _chosen(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _below(builder: Any, a: Any, b: Any) -> Any:
    return builder.zext(builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH)), ir.IntType(64))


def _summed(builder: Any, vector: Any) -> Any:
    for step in (WIDTH >> k for k in range(1, WIDTH.bit_length())):
        vector = builder.fadd(vector, _shuffled(builder, vector, [k ^ step for k in range(WIDTH)]))
    return builder.fpext(builder.extract_element(vector, ir.IntType(32)(0)), ir.DoubleType())


@_compiled_as(_VECTOR, (types.float32,), _splat)
def splat(number: float) -> Vector:
    return np.full(WIDTH, number, np.float32)


@_compiled_as(_VECTOR, (types.float32,), lambda b, x: b.fadd(_splat(b, x), _MACHINE(list(range(WIDTH)))))
def counting(first: float) -> Vector:
    return splat(first) + np.arange(WIDTH, dtype=np.float32)


@_compiled_as(_VECTOR, (types.Array, types.int64), _load)
def load(array: Singles, start: int) -> Vector:
    """Nothing checks that the array is long enough."""
    return array[start : start + WIDTH]


@_compiled_as(_VECTOR, (_VECTOR,) * 4, _chosen)
def if_below(a: Vector, b: Vector, then: Vector, otherwise: Vector) -> Vector:
    return np.where(a < b, then, otherwise)


@_compiled_as(_VECTOR, (_VECTOR,) * 2, lambda builder, a, b: _chosen(builder, a, b, a, b))
def least(a: Vector, b: Vector) -> Vector:
    return if_below(a, b, a, b)


@_compiled_as(_VECTOR, (_VECTOR,) * 2, lambda builder, a, b: _chosen(builder, b, a, a, b))
def most(a: Vector, b: Vector) -> Vector:
    return if_below(b, a, a, b)


@_compiled_as(types.int64, (_VECTOR,) * 2, _below)
def below(a: Vector, b: Vector) -> int:
    """Bit k is set if a[k] < b[k]."""
    return int((a < b) @ (1 << np.arange(WIDTH)))


@_compiled_as(types.float64, (_VECTOR,), _summed)
def summed(vector: Vector) -> float:
    while len(vector) > 1:
        vector = vector[: len(vector) // 2] + vector[len(vector) // 2 :]
    return float(vector[0])


@_compiled_as(types.int64, (types.int64,), lambda builder, bits: builder.cttz(bits, ir.IntType(1)(1)))
def lowest_bit(bits: int) -> int:
    """The place of the lowest bit that is set. There must be one."""
    return (bits & -bits).bit_length() - 1


for _operator, _name in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _compiled_as(_VECTOR, (_VECTOR,) * 2, getattr(ir.IRBuilder, _name))(_operator)
