"""Large helpers that are compiled apart from their callers, and only once they are reached.

A search for steady states can integrate a motion, count growing modes and much else, of which most
systems need little. So a kernel holds only an empty slot for such a *part*. The first call through
it goes back to Python, which loads or compiles the part, and all kernels then share its code.
"""

import ctypes
import hashlib
import inspect
import sys
from typing import Any, NamedTuple, get_args

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import as_numba_type, lower_builtin, type_callable

from cavitykit.numerics.private.pipeline import PARTS


class Part(NamedTuple):
    """A function, with the types that it is called with."""

    module: str
    name: str
    signature: Any

    def compiled(self) -> Any:
        """Numba's result, from the cache if it is there."""
        dispatcher = getattr(sys.modules[self.module], self.name).dispatcher
        dispatcher.compile(self.signature)
        return dispatcher.overloads[self.signature.args]

    def __call__(self, slot: int) -> None:
        """Write the address of its machine code to a kernel's slot."""
        compiled = self.compiled()
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        ctypes.c_void_p.from_address(slot).value = address


def make_part(function: Any, dispatcher: Any) -> Any:
    """Let kernels call a function through a slot. Its annotation must give its return type."""
    function.dispatcher = dispatcher
    parameters = inspect.signature(function)
    result = _type_of(parameters.return_annotation)

    def typer(*kinds: Any) -> Any:
        return result(*map(types.unliteral, kinds))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        part = Part(function.__module__, function.__name__, result(*signature.args))
        return _call(context, builder, part, arguments)

    typer.pysig = parameters  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(emit)
    return function


def _type_of(annotation: Any) -> Any:
    """Numba 0.61 does not know the spelling ``tuple[bool, float]``."""
    if members := get_args(annotation):
        return types.Tuple([_type_of(each) for each in members])
    return as_numba_type(annotation or type(None))


def _call(context: Any, builder: Any, part: Part, arguments: Any) -> Any:
    """Write a call through the part's slot."""
    convention, result, kinds = context.call_conv, part.signature.return_type, part.signature.args
    name = f"slot.{part.name}.{hashlib.sha256(str(part).encode()).hexdigest()[:16]}"
    PARTS[name] = part
    if (slot := builder.module.globals.get(name)) is None:
        address = convention.get_function_type(result, kinds).as_pointer()
        slot = ir.GlobalVariable(builder.module, address, name)
        slot.initializer, slot.linkage = address(None), "linkonce_odr"
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        _ask_python(context, builder, part, slot)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
            convention.return_exc(builder)  # with whatever Python has raised
    status, value = convention.call_function(builder, builder.load(slot), result, kinds, arguments)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value


def _ask_python(context: Any, builder: Any, part: Part, slot: Any) -> None:
    python = context.get_python_api(builder)
    lock = python.gil_ensure()
    filler = python.unserialize(python.serialize_object(part))
    place = python.long_from_ssize_t(builder.ptrtoint(slot, cgutils.intp_t))
    for each in (python.call_function_objargs(filler, [place]), place, filler):
        python.decref(each)
    python.gil_release(lock)


def compile_parts(dispatchers: list[Any]) -> None:
    """Compile all the parts that these kernels, as compiled so far, could still ask for."""
    waiting = [compiled for each in dispatchers for compiled in each.overloads.values()]
    while waiting:
        waiting += [part.compiled() for part in waiting.pop().library.parts]
