"""Explicit vectors of four floats, for loops too short for the compiler to vectorize well."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 4
_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("cavitykit_vector")


_VECTOR = _Vector()
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM_VECTOR))


def _address(context: Any, builder: Any, kind: Any, array: Any, *indices: Any) -> Any:
    struct = context.make_array(kind)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, kind, struct, indices)
    return builder.bitcast(pointer, _LLVM_VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """``array[row, column : column + LANES]`` of a C-ordered float array, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=8)

    return _VECTOR(array, types.intp, types.intp), emit


@intrinsic
def store(typing: Any, vector: Any, array: Any, row: Any, column: Any) -> Any:
    """The inverse of :func:`load`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[0], _address(context, builder, array, *arguments[1:]), align=8)
        return context.get_dummy_value()

    return types.none(_VECTOR, array, types.intp, types.intp), emit


@intrinsic
def multiply_add(typing: Any, factor: Any, vector: Any, addend: Any) -> Any:
    """``factor * vector + addend``, with one number as the factor."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factors = _LLVM_VECTOR(ir.Undefined)
        for lane in range(LANES):
            factors = builder.insert_element(factors, arguments[0], ir.IntType(32)(lane))
        product = builder.fmul(factors, arguments[1], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return _VECTOR(types.float64, _VECTOR, _VECTOR), emit
