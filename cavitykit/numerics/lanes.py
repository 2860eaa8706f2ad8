"""Several problems side by side, one in each lane of the processor's vectors.

A number with lanes takes the usual arithmetic, so one function compiles for plain numbers and for
lanes alike. Such a function cannot branch on them with ``if``, since lanes may disagree. It uses
:func:`where` and :func:`in_any_lane`, and combines conditions with ``&`` and ``|``. No lane has any
effect on the numbers in another.
"""

import functools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from cavitykit.numerics.compiling import Array, helper, inlined
from cavitykit.numerics.lane_types import LANES, REAL, has_lanes, is_true, widened, widest


@intrinsic
def where(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """``chosen if condition else otherwise`` in each lane, for real numbers."""
    kind = widest(condition, chosen, otherwise)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = is_true(builder, arguments[0]) if kind else arguments[0]
        return builder.select(bits, *arguments[1:])

    plain = types.float64(types.boolean, types.float64, types.float64)
    return REAL(REAL, REAL, REAL) if kind else plain, emit


@intrinsic
def in_any_lane(typing: Any, condition: Any) -> Any:
    """Whether the condition holds anywhere."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if condition != REAL:
            return arguments[0]
        bits = builder.bitcast(is_true(builder, arguments[0]), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(REAL if condition == REAL else types.boolean), emit


@intrinsic
def one_in_each_lane(typing: Any, numbers: Any) -> Any:
    """Lanes from a tuple of ``LANES`` floats."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_constant_null(REAL)
        for lane in range(LANES):
            number = builder.extract_value(arguments[0], lane)
            vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
        return vector

    return REAL(types.UniTuple(types.float64, LANES)), emit


@intrinsic
def sum_of_lanes(typing: Any, value: Any) -> Any:
    """The sum over all lanes of a real number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = (builder.extract_element(arguments[0], ir.IntType(32)(k)) for k in range(LANES))
        return functools.reduce(builder.fadd, parts)

    return types.float64(REAL), emit


def _view(context: Any, builder: Any, kind: Any, memory: Any, shape: list[Any]) -> Any:
    """A C-ordered array of the given type and shape, on the data of the array ``memory``."""
    model, word = context.data_model_manager[kind], ir.IntType(64)
    size, count = word(context.get_abi_sizeof(context.get_data_type(kind.dtype))), word(1)
    lengths = strides = ir.ArrayType(word, len(shape))(None)
    for axis in reversed(range(len(shape))):
        lengths = builder.insert_value(lengths, shape[axis], axis)
        strides = builder.insert_value(strides, builder.mul(count, size), axis)
        count = builder.mul(count, shape[axis])
    value = context.get_constant_null(kind)
    data = builder.bitcast(memory.data, model.get(builder, value, "data").type)
    fields = {"data": data, "meminfo": memory.meminfo, "nitems": count, "itemsize": size}
    for name, field in (fields | {"shape": lengths, "strides": strides}).items():
        value = model.set(builder, value, field, name)
    if context.enable_nrt:
        context.nrt.incref(builder, kind, value)
    return value


def _shape(builder: Any, array: Any) -> list[Any]:
    return [builder.extract_value(array.shape, axis) for axis in range(array.shape.type.count)]


@intrinsic
def as_floats(typing: Any, array: Any) -> Any:
    """All the floats of a C-ordered array, in a row. The lanes of a number are neighbours."""
    kind = types.Array(types.float64, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        floats = context.get_abi_sizeof(context.get_data_type(array.dtype)) // 8
        count = builder.mul(source.nitems, source.nitems.type(floats))
        return _view(context, builder, kind, source, [count])

    return (kind(array), emit) if array.layout == "C" else None


@intrinsic
def as_reals(typing: Any, array: Any) -> Any:
    """All the real numbers of a C-ordered array, in a row. They keep any lanes."""
    number = REAL if has_lanes(array) else types.float64
    kind = types.Array(number, 1, "C", aligned=number != REAL)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        whole, one = (
            context.get_abi_sizeof(context.get_data_type(each)) for each in (array.dtype, number)
        )
        count = builder.mul(source.nitems, source.nitems.type(whole // one))
        return _view(context, builder, kind, source, [count])

    return (kind(array), emit) if array.layout == "C" else None


@intrinsic
def as_vectors(typing: Any, array: Any) -> Any:
    """A C-ordered float array with every ``LANES`` neighbours as one. Lanes stay as they are."""
    kind = types.Array(REAL, array.ndim, "C", aligned=False)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        *shape, width = _shape(builder, source)
        width = builder.udiv(width, width.type(1 if has_lanes(array) else LANES))
        return _view(context, builder, kind, source, [*shape, width])

    return (kind(array), emit) if array.layout == "C" else None


@intrinsic
def _shaped_like(typing: Any, floats: Any, like: Any) -> Any:
    kind = types.Array(widened(like.dtype), like.ndim, "C", aligned=False)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        memory = context.make_array(floats)(context, builder, arguments[0])
        model = context.make_array(like)(context, builder, arguments[1])
        return _view(context, builder, kind, memory, _shape(builder, model))

    return kind(floats, like), emit


@helper
def with_lanes(like: Array) -> Array:
    """Zeros with lanes, in the shape of an array of floats, complex numbers or records."""
    memory = np.zeros((like.size * like.itemsize // 8 + 1) * LANES)
    # A vector that lies across two lines of the cache is slow to load.
    return _shaped_like(memory[-np.intp(memory.ctypes.data // 8) % LANES :], like)


@inlined
def put(source: Array, target: Array, lane: int) -> None:
    """Copy a plain array into one lane of an array from :func:`with_lanes`."""
    plain, wide = as_floats(source), as_floats(target)
    for index in range(len(plain)):
        wide[np.uintp(index * LANES + lane)] = plain[index]


@inlined
def take(source: Array, target: Array, lane: int) -> None:
    """Copy one lane of an array from :func:`with_lanes` into a plain array."""
    wide, plain = as_floats(source), as_floats(target)
    for index in range(len(plain)):
        plain[index] = wide[np.uintp(index * LANES + lane)]
