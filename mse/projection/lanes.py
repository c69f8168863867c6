"""A number for each of several replicates at once, as a numba type that compiles to SIMD registers.

The kernel reads like code for one replicate: `load` a row, use + - * / on it, and `store` it. Left to vectorise
loops itself, the compiler keeps every partial sum in memory and checks each pair of rows for overlap.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import types
from numba.extending import models, overload, register_model

LANES = 32
Lanes = Any  # in annotations; it exists only in compiled code
# Nothing in the kernel allocates, so reference counting is off: it would cost more than the arithmetic.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
inlined = numba.njit(forceinline=True, **OPTIONS)
# For a function that mostly calls others. It is not compiled by itself first, which would compile all of them again.
pasted = numba.njit(inline="always", **OPTIONS)

intrinsic: Any = numba.extending.intrinsic  # numba supplies each one's first argument, which its types do not say

_DOUBLES, _INTEGERS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)
_LOG2_E, _LN2_HIGH, _LN2_LOW = 1.4426950408889634, 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52  # adding this rounds a number, and leaves it in the lowest bits
_TAYLOR = tuple(1 / math.factorial(order) for order in range(12, -1, -1))


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: types.Type) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _operand(context: Any, builder: ir.IRBuilder, value: ir.Value, kind: types.Type) -> ir.Value:
    """A row of an array becomes a pointer, and a plain number is repeated in every lane."""
    if isinstance(kind, types.Array):
        return builder.bitcast(context.make_array(kind)(context, builder, value).data, _DOUBLES.as_pointer())
    if kind == _LANES:
        return value
    first = builder.insert_element(_DOUBLES(None), context.cast(builder, value, kind, types.float64), ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _emitting(emit: Callable[..., Any], *kinds: types.Type, gives: types.Type = _LANES) -> tuple[Any, Any]:
    def generate(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> Any:
        result = emit(builder, *(_operand(context, builder, *pair) for pair in zip(values, kinds, strict=True)))
        return context.get_dummy_value() if gives == types.none else result

    return gives(*kinds), generate


@intrinsic
def spread(_: Any, number: Any) -> Any:
    return _emitting(lambda builder, lanes: lanes, number)


@intrinsic
def load(_: Any, row: Any) -> Any:
    """From a contiguous array of LANES doubles."""
    return _emitting(lambda builder, pointer: builder.load(pointer, align=8), row)


@intrinsic
def store(_: Any, row: Any, value: Any) -> Any:
    return _emitting(
        lambda builder, pointer, lanes: builder.store(lanes, pointer, align=8), row, value, gives=types.none
    )


@intrinsic
def if_above(_: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then if value > limit else otherwise`."""
    return _emitting(
        lambda builder, a, b, *choices: builder.select(builder.fcmp_ordered(">", a, b), *choices),
        value,
        limit,
        then,
        otherwise,
    )


@intrinsic
def any_above(_: Any, value: Any, limit: Any) -> Any:
    def emit(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
        bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return _emitting(emit, value, limit, gives=types.boolean)


@intrinsic
def _two_to_the(_: Any, rounded: Any) -> Any:
    def emit(builder: ir.IRBuilder, lanes: ir.Value) -> ir.Value:
        exponent = builder.add(builder.bitcast(lanes, _INTEGERS), _INTEGERS([1023] * LANES))
        return builder.bitcast(builder.shl(exponent, _INTEGERS([52] * LANES)), _DOUBLES)

    return _emitting(emit, rounded)


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _emitting(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]), left, right)

    for one in operators:
        overload(one, jit_options={"forceinline": True})(
            lambda left, right: (lambda left, right: apply(left, right)) if _LANES in (left, right) else None
        )


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


def given(entry: Any) -> Lanes:
    """An entry of a table: one number for all the lanes, or a row with one for each. Only for compiled code."""
    raise NotImplementedError


@overload(given, jit_options={"forceinline": True})
def _given(entry: Any) -> Any:
    def of_row(entry: Any) -> Any:
        return load(entry)

    def of_number(entry: Any) -> Any:
        return entry

    return of_row if isinstance(entry, types.Array) else of_number


@inlined
def add(row: Any, value: Lanes) -> None:
    store(row, load(row) + value)


@inlined
def clear(rows: Any) -> None:
    for row in range(len(rows)):
        store(rows[row], 0.0)


@inlined
def lesser(one: Lanes, other: Lanes) -> Lanes:
    return if_above(other, one, one, other)


@inlined
def greater(one: Lanes, other: Lanes) -> Lanes:
    return if_above(one, other, one, other)


@inlined
def exp(power: Lanes) -> Lanes:
    """Right to rounding, for a power up to 700. Below -700 it gives 1e-304."""
    power = greater(power, -700.0)
    rounded = power * _LOG2_E + _ROUNDER
    doublings = rounded - _ROUNDER
    rest, series = power - doublings * _LN2_HIGH - doublings * _LN2_LOW, spread(_TAYLOR[0])
    for coefficient in _TAYLOR[1:]:
        series = series * rest + coefficient
    return series * _two_to_the(rounded)
