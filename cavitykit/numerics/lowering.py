"""Numba's translation of a function for LLVM, with short cuts for what kernels do most.

For each product or index, numba looks through all that the operator could mean, and then writes
some fifty instructions for LLVM to clear away. Here the plain cases get the few that would remain.
"""

import functools
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.lowering import Lower
from numba.np.arrayobj import load_item, store_item

from cavitykit.numerics.references import Reference, block_type

_ARITHMETIC = {operator.add: "add", operator.sub: "sub", operator.mul: "mul"}
_COMPARISONS = {
    operator.lt: "<",
    operator.le: "<=",
    operator.eq: "==",
    operator.ge: ">=",
    operator.gt: ">",
}


class LeanLower(Lower):
    """Whatever it has no short cut for is left to numba."""

    def pre_lower(self) -> None:
        super().pre_lower()
        for kind, argument in zip(self.fndesc.argtypes, self.fnargs, strict=True):
            if isinstance(kind, Reference):  # nothing changes a tuple, so a loop may read it once
                argument.attributes.add("noalias")
                size = self.context.get_abi_sizeof(block_type(self.context, kind))
                argument.attributes.dereferenceable = size

    def post_lower(self) -> None:
        super().post_lower()
        _keep_loops_rolled(self.function)

    def delvar(self, name: str) -> None:
        if self.context.enable_nrt:  # otherwise there is nothing to release
            super().delvar(name)

    def lower_binop(self, wanted: Any, expression: Any, function: Any) -> Any:
        signature, builder = self.fndesc.calltypes[expression], self.builder
        kind, result = signature.args[0], None
        if function is operator.pow and kind == types.float64 and expression.static_rhs == 2:
            result = builder.fmul(*[self._value(expression.lhs, kind)] * 2)
        elif kind == signature.args[1] and kind in _SHORT_CUTS:
            first, second = (self._value(each, kind) for each in (expression.lhs, expression.rhs))
            result = _SHORT_CUTS[kind](builder, function, first, second)
        if result is None:
            return super().lower_binop(wanted, expression, function)
        return self.context.cast(builder, result, signature.return_type, wanted)

    def lower_expr(self, wanted: Any, expression: Any) -> Any:
        if expression.op not in ("getitem", "static_getitem"):
            return super().lower_expr(wanted, expression)
        index = expression.index if expression.op == "getitem" else expression.index_var
        if (address := self._address(expression.value, index)) is None:
            return super().lower_expr(wanted, expression)
        array, kind = self.typeof(expression.value.name), self.fndesc.calltypes[expression]
        if isinstance(kind.return_type, types.Array):
            value = self._view(expression.value, address, kind.return_type)
        else:
            value = load_item(self.context, self.builder, array, address)
        self.incref(kind.return_type, value)
        return self.context.cast(self.builder, value, kind.return_type, wanted)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        array = self.typeof(target.name)
        is_number = isinstance(self.typeof(value.name), types.Number)
        is_element = getattr(array, "ndim", 0) == self._axes(index)
        if not (is_number and is_element and (address := self._address(target, index))):
            return super().lower_setitem(target, index, value, signature)
        store_item(self.context, self.builder, array, self._value(value, array.dtype), address)
        return None

    def _value(self, variable: Any, kind: Any) -> Any:
        value = self.loadvar(variable.name)
        return self.context.cast(self.builder, value, self.typeof(variable.name), kind)

    def _axes(self, index: Any) -> int | None:
        """How many an index takes, if it is a signed integer or a tuple of them."""
        kind = None if index is None else self.typeof(index.name)
        parts = kind.types if isinstance(kind, types.BaseTuple) else [kind]
        is_plain = all(isinstance(each, types.Integer) and each.signed for each in parts)
        return len(parts) if is_plain and parts else None

    def _field(self, array: Any, name: str) -> Any:
        model = self.context.data_model_manager[self.typeof(array.name)]
        return model.get(self.builder, self.loadvar(array.name), name)

    def _address(self, array: Any, index: Any) -> Any:
        """Where an element or a row of a C-ordered array begins; None in any other case."""
        kind, axes, builder = self.typeof(array.name), self._axes(index), self.builder
        if getattr(kind, "layout", "") != "C" or not axes or self.context.enable_boundscheck:
            return None
        if isinstance(self.typeof(index.name), types.Integer):
            places = [self._value(index, types.intp)]
        else:
            places = cgutils.unpack_tuple(
                builder, self._value(index, types.UniTuple(types.intp, axes))
            )
        offset = None
        for axis, length in enumerate(cgutils.unpack_tuple(builder, self._field(array, "shape"))):
            offset = None if offset is None else builder.mul(offset, length)
            if axis < axes:
                is_from_end = builder.icmp_signed("<", places[axis], length.type(0))
                place = builder.select(is_from_end, builder.add(places[axis], length), places[axis])
                offset = place if offset is None else builder.add(offset, place)
        return builder.gep(self._field(array, "data"), [offset])

    def _view(self, array: Any, address: Any, kind: Any) -> Any:
        """The last axes of an array, from an address on."""
        builder, model = self.builder, self.context.data_model_manager[kind]
        shape, strides = (
            cgutils.unpack_tuple(builder, self._field(array, name))[-kind.ndim :]
            for name in ("shape", "strides")
        )
        fields = {name: self._field(array, name) for name in ("meminfo", "parent", "itemsize")}
        fields["data"], fields["nitems"] = address, functools.reduce(builder.mul, shape)
        fields["shape"] = cgutils.pack_array(builder, shape)
        fields["strides"] = cgutils.pack_array(builder, strides)
        view = self.context.get_constant_undef(kind)
        for name, value in fields.items():
            view = model.set(builder, view, value, name)
        return view


def _keep_loops_rolled(function: Any) -> None:
    """LLVM would copy the body of a loop of unknown length up to eight times, for little gain."""
    module, earlier = function.module, set()
    hint = module.add_metadata(["llvm.loop.unroll.runtime.disable"])
    for block in function.blocks:
        earlier.add(id(block))
        if block.terminator and any(id(each) in earlier for each in block.terminator.operands):
            loop = ir.MDValue(module, [], str(len(module.metadata)))
            loop.operands = (loop, hint)  # LLVM knows a loop's note by its naming itself
            block.terminator.set_metadata("llvm.loop", loop)


def _of_integers(builder: Any, function: Any, first: Any, second: Any) -> Any:
    if function in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[function])(first, second, flags=["nsw"])
    if function in _COMPARISONS:
        return builder.icmp_signed(_COMPARISONS[function], first, second)
    return None


def _of_reals(builder: Any, function: Any, first: Any, second: Any) -> Any:
    if function in _ARITHMETIC:
        return getattr(builder, "f" + _ARITHMETIC[function])(first, second)
    if function in _COMPARISONS:
        return builder.fcmp_ordered(_COMPARISONS[function], first, second)
    return builder.fdiv(first, second) if function is operator.truediv else None


def _of_complex(builder: Any, function: Any, first: Any, second: Any) -> Any:
    if function not in _ARITHMETIC:
        return None
    (a, b), (c, d) = (cgutils.unpack_tuple(builder, each, 2) for each in (first, second))
    if function is operator.mul:
        real = builder.fsub(builder.fmul(a, c), builder.fmul(b, d))
        imag = builder.fadd(builder.fmul(a, d), builder.fmul(b, c))
    else:
        real, imag = _of_reals(builder, function, a, c), _of_reals(builder, function, b, d)
    return builder.insert_value(builder.insert_value(first, real, 0), imag, 1)


_SHORT_CUTS = {types.int64: _of_integers, types.float64: _of_reals, types.complex128: _of_complex}
