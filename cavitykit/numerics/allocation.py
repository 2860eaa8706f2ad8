"""``np.empty``, ``np.zeros`` and ``np.ones`` inside kernels, without the wait for numba's own.

Numba compiles up to three functions for each shape and type of array. Here a step of the compiler
puts a few instructions in their place, so that kernels are still written with NumPy's names.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils, ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typing.npydecl import parse_dtype, parse_shape
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array, store_item

_ALIGNMENT = 32  # bytes, as in numba


def _allocator(fill: int | None) -> Any:
    @intrinsic
    def allocate(typing: Any, shape: Any, dtype: Any = None) -> Any:
        kind = types.Array(parse_dtype(dtype) if dtype else types.float64, parse_shape(shape), "C")

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            given = cgutils.unpack_tuple(builder, arguments[0]) if is_tuple else arguments[:1]
            return _new_array(context, builder, kind, given, fill)

        is_tuple = isinstance(shape, types.BaseTuple)
        sizes = types.UniTuple(types.intp, kind.ndim) if is_tuple else types.intp
        return kind(sizes, dtype or types.Omitted(None)), emit

    return allocate


def _new_array(context: Any, builder: Any, kind: Any, shape: Any, fill: int | None) -> Any:
    strides = [cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape):
        product = builder.umul_with_overflow(strides[0], length)
        stride, overflows = cgutils.unpack_tuple(builder, product, 2)
        with cgutils.if_unlikely(builder, overflows):  # as a negative length does
            context.call_conv.return_user_exc(builder, MemoryError, ("no array has that shape",))
        strides.insert(0, stride)
    size, array = strides.pop(0), context.make_array(kind)(context, builder)
    memory = context.nrt.meminfo_alloc_aligned(builder, size, _ALIGNMENT)
    data = builder.bitcast(context.nrt.meminfo_data(builder, memory), array.data.type)
    populate_array(array, data, list(shape), strides, strides[-1], memory)
    if fill == 0:
        cgutils.memset(builder, data, size, 0)
    elif fill is not None:
        value = context.cast(builder, cgutils.intp_t(fill), types.intp, kind.dtype)
        with cgutils.for_range(builder, array.nitems) as loop:
            store_item(context, builder, kind, value, builder.gep(data, [loop.index]))
    return array._getvalue()


_ALLOCATORS = {"empty": _allocator(None), "zeros": _allocator(0), "ones": _allocator(1)}


@register_pass(mutates_CFG=False, analysis_only=False)
class QuickArrays(FunctionPass):
    """The step that exchanges the names."""

    _name = "cavitykit_quick_arrays"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            numpy = set()
            for line in block.find_insts(ir.Assign):
                value = line.value
                if isinstance(value, ir.Global) and value.value is np:
                    numpy.add(line.target.name)
                is_attribute = isinstance(value, ir.Expr) and value.op == "getattr"
                if is_attribute and value.value.name in numpy and value.attr in _ALLOCATORS:
                    line.value = ir.Global(value.attr, _ALLOCATORS[value.attr], value.loc)
        return True
