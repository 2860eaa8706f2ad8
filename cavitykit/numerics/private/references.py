"""Named tuples that kernels pass by their address.

Numba hands a named tuple to a function as all its numbers, which for nested working memory are
hundreds. Copying them takes a third of the time to compile, and slows every call.
"""

import hashlib
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

_ADDRESS = cgutils.voidptr_t


class Reference(types.Type):
    """The type of a named tuple that lies on the heap."""

    def __init__(self, contents: Any) -> None:
        self.contents, self.instance_class = contents, contents.instance_class
        # The name goes into that of every compiled function, so it must be short.
        digest = hashlib.sha256(str(contents).encode()).hexdigest()[:12]
        super().__init__(f"{self.instance_class.__name__}_{digest}")

    @property
    def key(self) -> Any:
        return self.contents


@register_model(Reference)
class _Model(models.PrimitiveModel):
    """The address of a block, which holds its own count of references and then the tuple."""

    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, _ADDRESS)

    def has_nrt_meminfo(self) -> bool:
        return True

    def get_nrt_meminfo(self, builder: Any, value: Any) -> Any:
        # Numba also releases variables that have no value yet.
        nothing = cgutils.alloca_once_value(builder, _ADDRESS(None))
        block = builder.bitcast(value, nothing.type)
        return builder.load(builder.select(cgutils.is_null(builder, value), nothing, block))


def block_type(context: Any, kind: Reference) -> Any:
    """What a reference points to."""
    return ir.LiteralStructType([_ADDRESS, context.get_value_type(kind.contents)])


def _place(context: Any, builder: Any, kind: Reference, address: Any, *path: int) -> Any:
    block = builder.bitcast(address, block_type(context, kind).as_pointer())
    return cgutils.gep_inbounds(builder, block, 0, *path)


def _destructor(context: Any, module: Any, kind: Reference) -> Any:
    """The function that releases the tuple's arrays, once the last reference has gone."""
    signature = ir.FunctionType(ir.VoidType(), [_ADDRESS, cgutils.intp_t, _ADDRESS])
    function = cgutils.get_or_insert_function(module, signature, f"release_{kind.name}")
    if function.is_declaration:
        function.linkage, builder = "internal", ir.IRBuilder(function.append_basic_block())
        contents = builder.load(_place(context, builder, kind, function.args[0], 1))
        context.nrt.decref(builder, kind.contents, contents)
        builder.ret_void()
    return function


@intrinsic
def by_reference(typing: Any, contents: Any) -> Any:
    """The same named tuple, moved to the heap. Its fields are read as before, but only by name."""
    kind = Reference(contents)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = cgutils.intp_t(context.get_abi_sizeof(block_type(context, kind)))
        count = context.nrt.meminfo_alloc_dtor(
            builder, size, _destructor(context, builder.module, kind)
        )
        address = context.nrt.meminfo_data(builder, count)
        context.nrt.incref(builder, contents, arguments[0])
        builder.store(count, _place(context, builder, kind, address, 0))
        builder.store(arguments[0], _place(context, builder, kind, address, 1))
        return address

    return kind(contents), emit


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return dict(zip(kind.contents.fields, kind.contents.types, strict=True)).get(name)


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    index = kind.contents.fields.index(name)
    value = builder.load(_place(context, builder, kind, address, 1, index))
    return impl_ret_borrowed(context, builder, kind.contents[index], value)
