"""A number for each of several replicates at once, as a numba type that compiles to SIMD registers.

The kernel reads like code for one replicate: `load` a row, use + - * / on it, and `store` it. Left to vectorise
loops itself, the compiler keeps every partial sum in memory and checks each pair of rows for overlap.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import models, overload, register_jitable, register_model

LANES = 32
Lanes = Any  # in annotations; it exists only in compiled code
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
inlined = register_jitable(forceinline=True, **OPTIONS)
# For a function that mostly calls others. It is not compiled by itself first, which would compile all of them again.
pasted = numba.njit(inline="always", **OPTIONS)

intrinsic: Any = numba.extending.intrinsic  # numba supplies each one's first argument, which its types do not say

_DOUBLES, _INTEGERS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)
_MAY_FUSE = ["contract"]  # a product and a sum into one instruction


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
def polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    """The tuple has the highest power first. As a loop in numba, this would jump once for each term."""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> Any:
        numbers = [builder.extract_value(values[0], term) for term in range(len(coefficients))]
        total, *rest = (_operand(context, builder, number, types.float64) for number in numbers)
        for coefficient in rest:
            total = builder.fadd(builder.fmul(total, values[1], flags=_MAY_FUSE), coefficient, flags=_MAY_FUSE)
        return total

    return _LANES(coefficients, x), generate


@intrinsic
def two_to_the(_: Any, rounded: Any) -> Any:
    """The power is a whole number, which stands in the lowest bits of `rounded`."""

    def emit(builder: ir.IRBuilder, lanes: ir.Value) -> ir.Value:
        exponent = builder.add(builder.bitcast(lanes, _INTEGERS), _INTEGERS([1023] * LANES))
        return builder.bitcast(builder.shl(exponent, _INTEGERS([52] * LANES)), _DOUBLES)

    return _emitting(emit, rounded)


@intrinsic
def binary_exponent(_: Any, value: Any) -> Any:
    """The log to base 2 of a positive number, rounded down."""

    def emit(builder: ir.IRBuilder, lanes: ir.Value) -> ir.Value:
        biased = builder.lshr(builder.bitcast(lanes, _INTEGERS), _INTEGERS([52] * LANES))
        # As the lowest bits of 2**52, an integer becomes a double with no conversion, which many processors lack.
        offset = builder.or_(biased, builder.bitcast(_DOUBLES([2.0**52] * LANES), _INTEGERS))
        return builder.fsub(builder.bitcast(offset, _DOUBLES), _DOUBLES([2.0**52 + 1023] * LANES))

    return _emitting(emit, value)


@intrinsic
def _lane(_: Any, value: Any, position: Any) -> Any:
    return types.float64(value, position), lambda context, builder, _, values: builder.extract_element(*values)


@intrinsic
def _with_lane(_: Any, value: Any, number: Any, position: Any) -> Any:
    return _LANES(value, number, position), lambda context, builder, _, values: builder.insert_element(*values)


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _emitting(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_MAY_FUSE), left, right)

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
def load_from(row: Any, first: int) -> Lanes:
    """From a contiguous array of any length. Lanes past its end hold 1."""
    if first + LANES <= len(row):
        return load(row[first:])
    value = spread(1.0)
    for lane in range(len(row) - first):
        value = _with_lane(value, row[first + lane], lane)
    return value


@inlined
def store_at(row: Any, first: int, value: Lanes) -> None:
    """As many lanes as there is room for."""
    if first + LANES <= len(row):
        store(row[first:], value)
        return
    for lane in range(len(row) - first):
        row[first + lane] = _lane(value, lane)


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
