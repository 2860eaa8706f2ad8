"""How kernels are compiled and cached, and the few helpers that they all use."""

import contextlib
import gc
from collections.abc import Callable
from typing import Any, TypeVar

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.compiler import Compiler
from numba.extending import overload

from cavitykit.numerics.cache import KernelCache

Array = np.ndarray
Function = TypeVar("Function", bound=Callable[..., Any])

#: All entry points.
KERNELS: list[Any] = []

# Fused multiply-adds are the only liberty taken: several formulas are arranged against
# cancellation, and NaN carries meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_NEW_OBJECTS = 50_000  # between two collections of garbage
_HOOKS = ("_optimize_final_module", "_final_module", "_shared_module")


class _Compiler(Compiler):
    """Numba's compiler, with :meth:`finish` in place of its optimization of the linked code."""

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        # Should numba rename these, kernels still run, and tests/numerics says what was lost.
        if all(hasattr(library, name) for name in _HOOKS):
            optimize = library._optimize_final_module
            library._optimize_final_module = lambda: self.finish(library, optimize)
        self.state.library = library
        return super().compile_extra(function)

    def finish(self, library: Any, optimize: Callable[[], None]) -> None:
        """Called once a function has been linked with all that it calls."""
        raise NotImplementedError


class _KernelCompiler(_Compiler):
    """Gives an entry point private copies of its helpers, and optimizes them together.

    Numba shares them by name between all loaded kernels, each of which has optimized them a little
    differently. Rounding would then depend on what a process had compiled or loaded before.
    """

    def compile_extra(self, function: Any) -> Any:
        # Compiling makes millions of objects, and frequent looks for garbage would take seconds.
        usual = gc.get_threshold()
        gc.set_threshold(usual[0] and _NEW_OBJECTS)
        try:
            return super().compile_extra(function)
        finally:
            gc.set_threshold(*usual)

    def finish(self, library: Any, optimize: Callable[[], None]) -> None:
        _relink(library._final_module, {"linkonce_odr"}, "internal")
        optimize()


class _HelperCompiler(_Compiler):
    """Leaves a helper as it is for kernels to link, and makes no machine code of it.

    Numba would optimize it anew, with all that it calls, at every level of a chain of calls.
    """

    def finish(self, library: Any, optimize: Callable[[], None]) -> None:
        whole = library._shared_module = library._final_module
        _relink(whole, {"external"}, "linkonce_odr")
        # Numba still fills in these variables, so they are all that it is given to load.
        shared = (str(each) for each in whole.global_variables if each.linkage.name == "common")
        stub = library._final_module = llvm.parse_assembly("\n".join(shared))
        stub.name, stub.triple, stub.data_layout = whole.name, whole.triple, whole.data_layout


def _relink(module: Any, old: set[str], new: str) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name in old:
            function.linkage = new


_INLINE = {**_OPTIONS, "no_cfunc_wrapper": True, "pipeline_class": _HelperCompiler}
_INTERNAL = {**_INLINE, "no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile an entry point, which releases the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:
        return _refuse_to_run  # type: ignore[return-value]
    options = {**_OPTIONS, "no_cfunc_wrapper": True, "pipeline_class": _KernelCompiler}
    compiled = numba.njit(nogil=True, **options)(function)
    with contextlib.suppress(OSError, KeyError):  # without its source, a kernel is not cached
        compiled._cache = KernelCache(function)
    KERNELS.append(compiled)
    return compiled


def _refuse_to_run(*arguments: Any) -> None:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, but cavitykit's kernels work on raw memory and cannot run "
        "uncompiled. Unset that environment variable."
    )


def _internal(function: Function, **options: Any) -> Function:
    """Compile a helper once for each type, where numba would for each constant that it is given."""
    compiled = numba.njit(**_INTERNAL | options)(function)
    if template := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda kinds, named: template(
            tuple(map(numba.types.unliteral, kinds)), named
        )
    return compiled


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _internal(function, _nrt=True)


def hot(function: Function) -> Function:
    """Compile a helper that allocates nothing, and so can skip all reference counting."""
    return _internal(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a ``hot`` helper into its callers, where passing its arguments would cost most."""
    return _internal(function, _nrt=False, forceinline=True)


def pasted(function: Function) -> Function:
    """Paste a helper's source into its callers, which lets it return views and records."""
    return numba.njit(inline="always")(function)


def summing(function: Function) -> Function:
    """Compile a ``hot`` helper whose sums may be reordered, so that they vectorize."""
    return _internal(function, _nrt=False, fastmath={"contract", "reassoc", "nsz"})


def optional(method: Function) -> Function:
    """Make a method's own body serve all the named tuples for which none ``implements`` it."""
    owners: set[type] = set()
    method.owners = owners  # type: ignore[attr-defined]

    def select(*types: Any) -> Function | None:
        return None if getattr(types[0], "instance_class", None) in owners else method

    overload(method, strict=False, jit_options={**_INLINE, "_nrt": False})(select)
    return method


def implements(
    method: Callable[..., Any], owner: type, allocates: bool = False, inline: bool = False
) -> Callable[[Function], Function]:
    """Make a function the compiled ``method`` for first arguments of the named tuple ``owner``.

    Unlike passing functions as arguments, this keeps generic algorithms cacheable.
    """

    def register(function: Function) -> Function:
        def select(*types: Any) -> Function | None:
            return function if getattr(types[0], "instance_class", None) is owner else None

        options = {**_INLINE, "_nrt": allocates, "forceinline": inline}
        overload(method, strict=False, jit_options=options)(select)
        if hasattr(method, "owners"):
            method.owners.add(owner)
        return function

    return register


@hot
def abs2(z: complex) -> float:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


@hot
def inverse(z: complex) -> complex:
    """1/z, which unlike numba's complex division is quick and never raises."""
    scale = 1.0 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * scale, -z.imag * scale)


@hot
def times_i(z: complex) -> complex:
    """iz."""
    return complex(-z.imag, z.real)


@hot
def scaled(factor: float, z: complex) -> complex:
    """A real times a complex number, in two multiplications where numba would use four."""
    return complex(factor * z.real, factor * z.imag)


@hot
def copy(source: Array, target: Array) -> None:
    """Copy a 1-D array. Slice assignment takes a second longer to compile."""
    for index in range(len(source)):
        target[index] = source[index]


@hot
def clear(array: Array) -> None:
    """Set a 1-D array to zero."""
    for index in range(len(array)):
        array[index] = 0
