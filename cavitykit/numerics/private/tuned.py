"""The functions of ``numerics.plain``, on a compiler that is changed to be much quicker."""

import contextlib
import ctypes
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from cavitykit.numerics.private.kernel_files import KernelCache, note_method
from cavitykit.numerics.private.on_demand import compile_parts, make_part
from cavitykit.numerics.private.pipeline import HelperCompiler, KernelCompiler, ShortLoopCompiler
from cavitykit.numerics.private.references import by_reference

__all__ = ["by_reference", "compile_parts", "note_method"]

_INSIDE = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}


def entry_point(function: Any, **options: Any) -> Any:
    """Numba's dispatcher for a function whose machine code is kept on disk."""
    options = {"no_cfunc_wrapper": True, "pipeline_class": KernelCompiler} | options
    compiled = numba.njit(**options)(function)
    with contextlib.suppress(OSError, KeyError):  # without its source, a kernel is not cached
        compiled._cache = KernelCache(function, __name__)
    return compiled


def inner_function(function: Any, allocates: bool, **options: Any) -> Any:
    """A helper that is compiled once for each type, where numba would for each constant."""
    compiled = numba.njit(**_INSIDE | method_options(allocates) | options)(function)
    template = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: template(
        tuple(map(numba.types.unliteral, kinds)), named
    )
    return compiled


def method_options(allocates: bool) -> dict[str, Any]:
    """The options for a function that only kernels call. Only allocating needs reference counts."""
    return {"no_cfunc_wrapper": True, "pipeline_class": HelperCompiler, "_nrt": allocates}


def part(function: Any, has_long_loops: bool, **options: Any) -> tuple[Any, Any]:
    """A helper that is compiled apart once a kernel reaches it, and then its dispatcher."""
    compiler = KernelCompiler if has_long_loops else ShortLoopCompiler
    compiled = entry_point(function, pipeline_class=compiler, _nrt=False, **_INSIDE, **options)
    return make_part(function, compiled), compiled


def files_of(dispatcher: Any) -> list[Path]:
    """The files that hold a kernel's machine code."""
    return dispatcher._cache.files()


def self_test() -> None:
    """Raise an error unless numba has all that we use, and our passes give code that runs.

    The test starts from LLVM's own text, since compiling Python would delay every import.
    """
    dispatcher, codegen = numba.njit(lambda: 0), cpu_target.target_context.codegen()
    needed = {
        dispatcher: ("_cache", "get_call_template", "overloads"),
        CompileResult: ("_rebuild", "_reduce"),
        KernelCompiler: ("compile_extra",),
        cpu_target.options: ("_nrt", *_INSIDE),
        codegen: ("magic_tuple",),
    }
    for owner, names in needed.items():
        for name in names:
            getattr(owner, name)
    inner, outer = (codegen.create_library(name) for name in ("inner", "outer"))
    with global_compiler_lock:
        HelperCompiler.prepare(inner)
        inner.add_llvm_module(llvm.parse_assembly(_INNER))
        inner.finalize()
        ShortLoopCompiler.prepare(outer)
        outer.add_llvm_module(llvm.parse_assembly(_OUTER))
        outer.add_linking_library(inner)
        address = outer.get_pointer_to_function("cavitykit_outer")
    if ctypes.CFUNCTYPE(ctypes.c_int32)(address)() != 42 or outer.parts != []:
        raise RuntimeError("A kernel did not get its helper's value.")


_INNER = "define i32 @cavitykit_inner() { ret i32 42 }"
_OUTER = """
declare i32 @cavitykit_inner()
define i32 @cavitykit_outer() {
    %value = call i32 @cavitykit_inner()
    ret i32 %value
}
"""
